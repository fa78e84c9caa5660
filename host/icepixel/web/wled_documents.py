"""The light, in the documents of WLED's JSON API."""

import socket
import time
from collections.abc import Sequence
from functools import reduce
from importlib import metadata
from operator import or_
from typing import Any

from ..inputs.led_map import Span
from ..installation.status import SiteStatus
from ..plan.listeners import INPUT_NAMES
from ..show.light.effects import EFFECTS
from ..show.light.light import Light
from ..show.service import Service

#: Clients choose their ways by these. With this release they need nothing that we lack, and stream by DDP.
_VERSION, _BUILD = "0.14.4", 2405180
#: By channels a pixel: 1 for RGB, 2 for white and 4 for colour temperature, added.
_CAPABILITIES = {1: 2, 3: 1, 4: 3, 5: 7}
_RELEASE = metadata.version("icepixel")
PALETTES = ["Default"]


def state(light: Light) -> dict[str, Any]:
    now, skipped, presets = light.state, light.receiver.skipped_leds, light.store.presets
    segments = []
    for group in light.segments.groups:
        segment, capabilities = now.segment(group.name), _capabilities(group.spans)
        segments.append(
            {"id": group.id, "n": group.name, "start": skipped + group.start, "stop": skipped + group.stop}
            | {"len": group.stop - group.start}
            | segment.model_dump()
            | {"col": [colour[: 4 if capabilities & 2 else 3] for colour in segment.col]}
            | {"pal": 0, "sel": True, "lc": capabilities}
        )
    return {
        "on": now.on,
        "bri": now.bri,
        "transition": now.transition,
        "ps": presets.ids.get(now.preset or "", -1) if now.preset in presets.files.values() else -1,
        "pl": -1,
        "lor": now.lor,
        "mainseg": segments[0]["id"] if segments else 0,
        "nl": {"on": False},
        "udpn": {"send": False, "recv": False},
        "seg": segments,
    }


def info(light: Light, service: Service, address: str, sockets: int) -> dict[str, Any]:
    receiver, status, winner = light.receiver, service.engine.status(), service.mixer.switcher.winner
    groups, combined = light.segments.groups, _capabilities(receiver.leds.spans)
    return {
        "ver": _VERSION,
        "vid": _BUILD,
        "name": name(),
        # xLights finds only this brand. Any product but WLED's own keeps Home Assistant from offering its firmware.
        "brand": "WLED",
        "product": "icepixel",
        "arch": "icepixel",
        "core": _RELEASE,
        "mac": light.store.mac,
        "ip": address,
        "uptime": int(time.monotonic() - light.started),
        "udpport": service.inputs.addresses["wled"].port,
        "ws": sockets,
        "live": light.is_streamed_to or light.state.live,
        "lm": winner if winner in INPUT_NAMES else "",
        "liveseg": -1,
        "fxcount": len(EFFECTS),
        "palcount": len(PALETTES),
        # WLED's own apps take no device without it.
        "wifi": {"bssid": "", "rssi": 0, "signal": 100, "channel": 0},
        "fs": {"u": 1, "t": 1, "pmt": light.store.presets.changed_at},
        "leds": {
            "count": receiver.skipped_leds + receiver.leds.count,
            "rgbw": bool(combined & 2),
            "cct": bool(combined & 4),
            "lc": combined,
            "seglc": [_capabilities(group.spans) for group in groups],
            "maxseg": max((group.id + 1 for group in groups), default=0),
            "fps": round(status.frame_rate),
            "pwr": current_ma(status),
            "maxpwr": round(sum(supply.limit_ma for supply in status.supplies)),
        },
    }


def current_ma(status: SiteStatus) -> int:
    return round(sum(strip.draw_ma or 0 for strip in status.strips))


def _capabilities(spans: Sequence[Span]) -> int:
    return reduce(or_, (_CAPABILITIES[span.area.columns] for span in spans), 0) or 1


def presets(light: Light) -> dict[str, Any]:
    """Clients take a file without the empty entry 0 for a fault."""
    titles = light.store.presets.titles
    return {"0": {}} | {str(number): {"n": title, "on": True} for number, title in titles.items()}


def name() -> str:
    return f"icepixel {socket.gethostname().partition('.')[0]}"
