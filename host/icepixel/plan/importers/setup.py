"""What an importer finds, in terms that are neither its program's nor yet ours."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: A row for each pixel: x to the right and y up, in the show's own units. NaN where it has no place.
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

    #: Counted from 0, through all boards.
    port: int
    #: Counted from 0 on the canvas.
    start: int
    #: Without the nulls, and with every LED of a group.
    leds: int
    columns: int
    options: Options

    @property
    def pixels(self) -> int:
        return -(-self.leds // self.options.group)

    @property
    def stop(self) -> int:
        return self.start + self.pixels * self.columns


@dataclass(eq=False)
class Prop:
    name: str
    strings: list[String]
    #: For the pixels of all its strings in turn.
    places: Places | None = None


@dataclass
class ControllerSetup:
    name: str
    channels: int
    #: The name and the keys of its [input] table.
    input: tuple[str, dict[str, Any]]
    #: Whether the strings of a port follow each other by their channels, or else in the order of `props`.
    follows_channels: bool = False
    props: list[Prop] = field(default_factory=list)
    #: The names of what cannot be driven, by the reason.
    left_out: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def leave_out(self, name: str, reason: str) -> None:
        self.left_out.setdefault(reason, []).append(name)
