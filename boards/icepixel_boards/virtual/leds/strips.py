"""What a strip does with the messages that it reads."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .framing import PLAIN
from .readers import Frame, Message, Silence
from .sheets import Sheet


@dataclass(frozen=True)
class Surroundings:
    #: Holds the board still, and gives its time.
    moment: Callable[[], AbstractContextManager[int]]
    complain: Callable[[int, int, str], None]


@dataclass(frozen=True)
class Latch:
    """One frame that a strip showed. The times are those of its first and last edge."""

    start_ns: int
    end_ns: int
    pixels: NDArray[np.uint8]


class VirtualStrip:
    """A plain strip. `shown` is what its LEDs display."""

    def __init__(
        self, around: Surroundings, port: int, sheet: Sheet, leds: int, order: str, dead_after: int | None
    ) -> None:
        self._around, self._order = around, order
        self._columns = np.array([order.index(colour) for colour in "RGBWC" if colour in order])
        self.port, self.sheet, self.leds = port, sheet, leds
        #: How many LEDs come before a break in the chain, if there is one. May be changed at any time.
        self.dead_after = dead_after
        #: As far as the board has told it. Others read `frames`.
        self.frame_count = 0
        self._recordings: list[list[Latch]] = []
        self._powered_since: float = 0
        self._forget()

    @property
    def shown(self) -> NDArray[np.uint8]:
        """One row per LED: R, G, B(, W(, C)), or a single column for a white-only chip. Of 16 bits, the high byte."""
        with self._around.moment():
            return self._colours()

    @property
    def frames(self) -> int:
        """How many frames it has latched."""
        with self._around.moment():
            return self.frame_count

    @property
    def levels(self) -> NDArray[np.uint16]:
        """As `shown`, with all the bits that the chip has."""
        with self._around.moment():
            wire = np.frombuffer(self._latched, f">u{self.sheet.bits // 8}").reshape(self.leds, -1)
            return wire.take(self._columns, axis=1).astype(np.uint16)

    @property
    def is_recorded(self) -> bool:
        return bool(self._recordings)

    def record(self) -> list[Latch]:
        """A list that every frame latched from now on is added to."""
        with self._around.moment():
            self._recordings.append([])
            return self._recordings[-1]

    def power_off(self) -> None:
        with self._around.moment():
            self._forget()
            self._powered_since = float("inf")

    def power_on(self) -> None:
        with self._around.moment() as now:
            self._powered_since = min(now, self._powered_since)

    def power_cycle(self) -> None:
        """Lose the picture, and on a Gen2 strip the ID and the setup."""
        with self._around.moment():
            self.power_off()
            self.power_on()

    def hears(self, message: Message) -> bool:
        return message.start >= self._powered_since and self.dead_after != 0

    def receive(self, message: Message) -> None:
        if isinstance(message, Frame):
            self._show(message, self._alive)
        elif isinstance(message, Silence):
            self._complain(message, "left without data, the chip has started its own patterns")
            self._latched[:] = b"\xff" * len(self._latched)

    @property
    def _alive(self) -> int:
        return self.leds if self.dead_after is None else min(self.leds, self.dead_after)

    def _forget(self) -> None:
        self._latched = bytearray(self.leds * self.sheet.pixel_bytes)

    def _complain(self, message: Message, text: str) -> None:
        self._around.complain(message.start, self.port, text)

    def _show(self, frame: Frame, reach: int) -> None:
        framing, data = self.sheet.framing, frame.data
        if framing is not PLAIN:
            stop = len(data) - framing.after
            settings, data = data[: framing.before] + data[stop:], data[framing.before : stop]
            problem = framing.problem(settings)
            if framing.after and len(data) < len(self._latched):
                problem = "the trailer comes before the last LED, which takes it for colours"
            if framing.has_commands and 0xFF in data[:: self.sheet.pixel_bytes]:
                problem = "a pixel starts with FF, which makes it a command"
            if problem:
                self._complain(frame, problem)
                return
        data = data[: reach * self.sheet.pixel_bytes]
        if self._order == "WWW" and not data[0::3] == data[1::3] == data[2::3]:
            self._complain(frame, "a white-only LED needs the same value in all three bytes")
        self._latched[: len(data)] = data
        self.frame_count += 1
        for recording in self._recordings:
            recording.append(Latch(frame.start, frame.end, self._colours()))

    def _colours(self) -> NDArray[np.uint8]:
        wire = np.frombuffer(self._latched, np.uint8)[:: self.sheet.bits // 8].reshape(self.leds, -1)
        return wire.take(self._columns, axis=1)
