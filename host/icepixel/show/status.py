"""The document of /api/status."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from ..plan.listeners import INPUT_NAMES
from ..plan.plan import PlannedStrip
from .players.idle import IdleFile
from .settings import InForce

if TYPE_CHECKING:
    from .service import Service


def describe(service: "Service") -> dict[str, Any]:
    """It takes none of the show's locks, so a page that asks never holds up the show."""
    site, inputs, mixer = service.engine.status(), service.inputs, service.mixer
    settings, switcher = mixer.settings, mixer.switcher
    outputs = {output.name: output for output in service.plan.outputs}
    refused = dict(inputs.refused)  # a copy, because the inputs' thread goes on counting
    return {
        "frames": {
            "in": sum(switcher.frames_in[name] for name in (*INPUT_NAMES, IdleFile.name)),
            "shown": site.frames_shown,
            "dropped": site.frames_dropped,
            "outranked": sum(switcher.frames_outranked[name] for name in INPUT_NAMES),
            "rate": site.frame_rate,
            "max_rate": site.max_frame_rate,
        },
        "host": {"cpu": round(service.cpu.share(), 3), "is_overloaded": service.is_overloaded},
        "active_input": switcher.label,
        "inputs": [
            {
                "name": name,
                "listen": str(inputs.addresses[name]),
                "source": receiver.source,
                "packets": receiver.packets,
                "lost": inputs.lost[name],
                "frames": switcher.frames_in[name],
                "refused": {reason: count for (whose, reason), count in refused.items() if whose == name},
                "hints": receiver.hints.sentences,
            }
            for name, receiver in inputs.receivers.items()
        ],
        **service.deck.status(),
        "file_problem": service.file.problem,
        "notices": service.notices.sentences,
        "is_stand_in": service.file.plan.is_stand_in,
        "last_change": service.file.report._asdict(),
        "brightness": settings.in_force.colour.brightness,
        "blackout": settings.page.blackout,
        "pattern": settings.page.pattern,
        "in_force": _in_force(settings.in_force),
        "layout_version": mixer.layout_version,
        "boards": [asdict(board) for board in site.boards],
        "supplies": [asdict(supply) for supply in site.supplies],
        "strips": [
            vars(strip) | {"message": str(strip), "break_at": _break_at(outputs.get(strip.name or ""), strip.answering)}
            for strip in site.strips
        ],
    }


def _in_force(in_force: InForce) -> dict[str, Any]:
    values = {"plan": in_force.plan.path.name, "blackout": in_force.blackout, "pattern": in_force.pattern}
    values |= in_force.colour.model_dump()
    return {key: {"value": value, "layer": in_force.layers[key]} for key, value in values.items()}


def _break_at(output: PlannedStrip | None, answering: int | None) -> list[float] | None:
    """The place of the first LED that does not answer, or of the nearest one that has a place."""
    if output is None or answering is None or answering >= output.real_leds:
        return None
    pixels = np.concatenate([output.pixels[answering:], output.pixels[:answering][::-1]])
    places = output.area.positions[pixels[pixels >= 0]]
    places = places[~np.isnan(places[:, 0])]
    return list(places[0].tolist()) if len(places) else None
