"""The status in Prometheus's text format."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

_Sample = tuple[Mapping[str, object], float]


def _escape(value: object) -> str:
    return str(value).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n").replace("\r", " ")


def _family(name: str, meaning: str, samples: Iterable[_Sample]) -> Iterator[str]:
    yield f"# HELP icepixel_{name} {meaning}"
    yield f"# TYPE icepixel_{name} {'counter' if name.endswith('_total') else 'gauge'}"
    for labels, value in samples:
        inside = ",".join(f'{label}="{_escape(text)}"' for label, text in labels.items())
        yield f"icepixel_{name}{f'{{{inside}}}' if inside else ''} {value + 0}"


def render(status: Mapping[str, Any]) -> str:
    def each(kind: str, label: str, key: str, scale: float = 1) -> list[_Sample]:
        items = (item for item in status[kind] if item["name"] is not None and item[key] is not None)
        return [({label: item["name"]}, item[key] * scale) for item in items]

    frames, inputs = status["frames"], status["inputs"]
    refused = [({"input": i["name"], "reason": reason}, n) for i in inputs for reason, n in i["refused"].items()]
    active = [({"input": i["name"]}, i["name"] == status["active_input"]) for i in inputs]
    health = [({"strip": s["name"], "health": s["health"]}, 1) for s in status["strips"] if s["name"] is not None]
    families: list[tuple[str, str, Iterable[_Sample]]] = [
        ("frames_in_total", "Whole frames received.", each("inputs", "input", "frames")),
        ("frames_shown_total", "Pictures sent to the boards.", [({}, frames["shown"])]),
        ("frames_dropped_total", "Pictures that a newer one overtook.", [({}, frames["dropped"])]),
        ("frames_outranked_total", "Frames that lost to another input.", [({}, frames["outranked"])]),
        ("frame_rate", "Frames a second on the wires.", [({}, frames["rate"])]),
        ("input_active", "Whether this input is showing.", active),
        ("packets_total", "Packets received.", each("inputs", "input", "packets")),
        ("packets_refused_total", "Packets dropped.", refused),
        ("packets_lost_total", "Packets that this computer was too slow to read.", each("inputs", "input", "lost")),
        ("host_cpu_ratio", "The server's CPU time, as a share of one core.", [({}, status["host"]["cpu"])]),
        ("host_overloaded", "Whether this computer is dropping frames.", [({}, status["host"]["is_overloaded"])]),
        ("clock_trusted", "Whether the time of day is known to be right.", [({}, status["clock"]["is_trusted"])]),
        ("board_connected", "Whether the board answers.", each("boards", "board", "connected")),
        ("board_frames_skipped_total", "Pictures missed while out or healing.", each("boards", "board", "skipped")),
        ("link_errors_total", "Transfers that were repeated.", each("boards", "board", "link_errors")),
        ("board_restarts_total", "Resets of the gateware.", each("boards", "board", "restarts")),
        (
            "supply_current_amperes",
            "The most that it may be drawing.",
            each("supplies", "supply", "draw_ma", 1e-3),
        ),
        (
            "supply_unknown_amperes",
            "The part of that kept for strips whose picture is not known.",
            each("supplies", "supply", "unknown_ma", 1e-3),
        ),
        ("supply_limit_amperes", "The supply's limit.", each("supplies", "supply", "limit_ma", 1e-3)),
        ("strip_current_amperes", "The most that it may be drawing.", each("strips", "strip", "draw_ma", 1e-3)),
        ("strip_health", "1, with the strip's health as a label.", health),
        ("strip_leds", "LEDs that the file gives the strip.", each("strips", "strip", "leds")),
        ("strip_leds_answering", "LEDs that answered when last counted.", each("strips", "strip", "answering")),
    ]
    return "".join(f"{line}\n" for family in families for line in _family(*family))
