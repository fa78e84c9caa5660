"""What an importer finds, in terms that are neither its program's nor yet ours."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

#: A row for each pixel: x to the right, y up and z towards the viewer, in the show's units. NaN for no place.
Places = NDArray[np.float64]


@dataclass(frozen=True)
class Options:
    """What a controller does to a string."""

    protocol: str = "ws2811"
    #: The order on the wire, of pixels that come as R, G, B(, W).
    order: str = "RGB"
    start_nulls: int = 0
    end_nulls: int = 0
    group: int = 1
    zigzag: int = 1
    reverse: bool = False
    brightness: float = 1
    gamma: float = 1


@dataclass(frozen=True)
class String:
    """A run of LEDs on one port."""

    #: The show's, counted from 0. None if it gives none.
    port: int | None
    #: Counted from 0 on the canvas.
    start: int
    #: Without the nulls, and with every LED of a group.
    leds: int
    columns: int
    options: Options
    #: On a port, the lowest comes first.
    rank: int = 0

    @property
    def pixels(self) -> int:
        return -(-self.leds // self.options.group)

    @property
    def stop(self) -> int:
        return self.start + self.pixels * self.columns

    @property
    def leds_with_nulls(self) -> int:
        return self.options.start_nulls + self.leds + self.options.end_nulls


@dataclass(eq=False)
class Prop:
    name: str
    strings: list[String]
    #: For the pixels of all its strings in turn. They are only worked out for a prop that fits.
    places: Callable[[], Places | None] = lambda: None


class Reason(NamedTuple):
    """Why a prop is left out: "it ..."."""

    finding: str
    cure: str


SMART_RECEIVER = Reason("is behind a smart receiver", "Clear its smart receiver in xLights, and wire it to a port.")


@dataclass
class ControllerSetup:
    name: str
    channels: int
    #: How many of the show's channels come before it.
    start: int
    #: The name and the keys of its [input] table.
    input: tuple[str, dict[str, Any]]
    #: False for FPP's file, which has neither shapes, nor props without a port, nor the controller's own channels.
    is_whole_layout: bool = True
    #: False if it says "ws2811" whatever the chip is, as the files for most of FPP's capes do.
    names_chips: bool = True
    props: list[Prop] = field(default_factory=list)
    #: The names of what cannot be driven.
    left_out: dict[Reason, list[str]] = field(default_factory=dict)
    #: By setting, the props that have one which we do not carry over.
    ignored: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def leave_out(self, name: str, reason: Reason) -> None:
        self.left_out.setdefault(reason, []).append(name)

    def ignore(self, setting: str, name: str) -> None:
        names = self.ignored.setdefault(setting[:100], [])
        names.append(name)

    def report(self) -> list[str]:
        """All that the show says and the file does not."""
        left_out = [
            f"Left out, since each {why.finding}: {_all(names)}. {why.cure}" for why, names in self.left_out.items()
        ]
        ignored = [f"Not carried over: {setting}, of {_all(names)}." for setting, names in self.ignored.items()]
        return [*left_out, *ignored, *dict.fromkeys(self.notes)]


def _all(names: list[str]) -> str:
    return ", ".join(repr(name[:100]) for name in dict.fromkeys(names))
