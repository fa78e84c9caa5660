"""The light, in the documents of WLED's JSON API."""

import socket
import time
from importlib import metadata
from typing import Any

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
    for number, (area, start, stop) in enumerate(light.receiver.leds.spans):
        segment = now.segment(area.name)
        segments.append(
            {"id": number, "n": area.name, "start": skipped + start, "stop": skipped + stop, "len": stop - start}
            | segment.model_dump()
            | {"col": [colour[: 3 if area.columns == 3 else 4] for colour in segment.col]}
            | {"pal": 0, "sel": True, "lc": _CAPABILITIES[area.columns]}
        )
    return {
        "on": now.on,
        "bri": now.bri,
        "transition": now.transition,
        "ps": presets.ids.get(now.preset or "", -1) if now.preset in presets.versions else -1,
        "pl": -1,
        "lor": now.lor,
        "mainseg": 0,
        "nl": {"on": False},
        "udpn": {"send": False, "recv": False},
        "seg": segments,
    }


def info(light: Light, service: Service, address: str, sockets: int) -> dict[str, Any]:
    receiver, status, winner = light.receiver, service.engine.status(), service.mixer.switcher.winner
    capabilities = [_CAPABILITIES[span.area.columns] for span in receiver.leds.spans]
    combined = max(capabilities, default=1) | any(each & 1 for each in capabilities)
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
        "fs": {"u": 1, "t": 1, "pmt": light.store.presets.changed_at},
        "leds": {
            "count": receiver.skipped_leds + receiver.leds.count,
            "rgbw": bool(combined & 2),
            "cct": bool(combined & 4),
            "lc": combined,
            "seglc": capabilities,
            "maxseg": len(capabilities),
            "fps": round(status.frame_rate),
            "pwr": round(sum(strip.draw_ma or 0 for strip in status.strips)),
            "maxpwr": round(sum(supply.limit_ma for supply in status.supplies)),
        },
    }


def presets(light: Light) -> dict[str, Any]:
    """Clients take a file without the empty entry 0 for a fault."""
    titles = light.store.presets.titles
    return {"0": {}} | {str(number): {"n": title, "on": True} for number, title in titles.items()}


def name() -> str:
    return f"icepixel {socket.gethostname().partition('.')[0]}"
