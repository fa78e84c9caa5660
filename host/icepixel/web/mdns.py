"""Announces the light as a WLED, so that clients find it by themselves."""

import ipaddress
import logging
from collections.abc import Callable

import zeroconf

from ..inputs.sockets import own_networks
from ..plan.listeners import Address, parse_address
from ..show.light.light import Light
from ..show.service import Service
from ..show.ticker import Ticker

_TYPE = "_wled._tcp.local."
_LOOK_EVERY_S = 2

_log = logging.getLogger("icepixel")


class Announcer:
    """Follows the file and the computer's addresses, which may both change. On loopback it sends nothing."""

    def __init__(self, service: Service, page: Callable[[], Address]) -> None:
        self._service, self._page = service, page
        self._zeroconf: zeroconf.Zeroconf | None = None
        self._announced: object = None
        self._problem = ""
        self._ticker = Ticker("mdns", self._step)

    def close(self) -> None:
        self._ticker.close()
        self._withdraw()

    def _step(self, now: float) -> float:
        try:
            light = self._service.light
            addresses = self._addresses(light) if light else []
            if (wanted := (light and light.store.mac, addresses, self._page())) != self._announced:
                self._withdraw()
                if light and addresses:
                    self._announce(light, addresses)
                self._announced = wanted
        except (OSError, zeroconf.Error) as error:
            if repr(error) != self._problem:
                self._problem = repr(error)
                _log.warning("wled: cannot announce by mDNS (%r). Give clients this computer's address", error)
        return now + _LOOK_EVERY_S

    def _addresses(self, light: Light) -> list[str]:
        """Those at which a client on the same network would be let in."""
        hosts = {self._page().host, parse_address(light.receiver.settings.listen).host}
        if any(ipaddress.ip_address(host).is_loopback for host in hosts):
            return []
        allow = light.receiver.plan.inputs.allow
        networks = own_networks(None if allow is None else [ipaddress.ip_network(text) for text in allow])
        return sorted({own for addresses in networks.values() for own in addresses if hosts <= {"0.0.0.0", "::", own}})

    def _announce(self, light: Light, addresses: list[str]) -> None:
        self._zeroconf = zeroconf.Zeroconf(interfaces=addresses)
        service = zeroconf.ServiceInfo(
            _TYPE,
            f"{light.host_name.removesuffix('.local')}.{_TYPE}",
            port=self._page().port,
            properties={"mac": light.store.mac},
            server=f"{light.host_name}.",
            parsed_addresses=addresses,
        )
        self._zeroconf.register_service(service, allow_name_change=True)

    def _withdraw(self) -> None:
        if self._zeroconf is not None:
            self._zeroconf.close()
        self._zeroconf = self._announced = None
