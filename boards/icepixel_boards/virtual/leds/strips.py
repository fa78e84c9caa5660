"""What a strip does with the messages that it reads."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from random import Random

import numpy as np
from numpy.typing import NDArray

from .readers import (
    CHECK_ID,
    CLEAN_ID,
    SET_ID,
    SPECIFY_ID,
    US,
    Command,
    FeedbackRequest,
    Frame,
    Message,
    SetupMark,
)
from .sheets import Sheet
from .symbols import Times

POWER_ON_SETUP = 0xDF1F1F
_RESERVED_SETUP_BITS = 1 << 21 | 1 << 14 | 1 << 7 | 1 << 6
_FIXED_ID_FEEDBACK = 1 << 13
_WAKE_TIME = 1000 * US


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
        self.port, self.sheet, self.leds = port, sheet, leds
        #: How many LEDs come before a break in the chain, if there is one. May be changed at any time.
        self.dead_after = dead_after
        #: How many frames it has latched.
        self.frames = 0
        self._recordings: list[list[Latch]] = []
        self._powered_since: float = 0
        self._forget()

    @property
    def shown(self) -> NDArray[np.uint8]:
        """One row per LED: R, G, B(, W), or a single column for a white-only chip."""
        with self._around.moment():
            return self._colours()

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
        return message.start >= self._powered_since and self._alive > 0

    def receive(self, message: Message) -> None:
        if isinstance(message, Frame):
            self._show(message)

    @property
    def _alive(self) -> int:
        return self.leds if self.dead_after is None else min(self.leds, self.dead_after)

    def _forget(self) -> None:
        self._latched = bytearray(self.leds * len(self._order))

    def _complain(self, message: Message, text: str) -> None:
        self._around.complain(message.start, self.port, text)

    def _show(self, frame: Frame) -> None:
        data = frame.data[: self._alive * len(self._order)]
        if self._order == "WWW" and not data[0::3] == data[1::3] == data[2::3]:
            self._complain(frame, "a white-only LED needs the same value in all three bytes")
        self._latched[: len(data)] = data
        self.frames += 1
        for recording in self._recordings:
            recording.append(Latch(frame.start, frame.end, self._colours()))

    def _colours(self) -> NDArray[np.uint8]:
        wire = np.frombuffer(self._latched, np.uint8).reshape(self.leds, -1)
        return wire[:, [self._order.index(colour) for colour in "RGBW" if colour in self._order]]


@dataclass(frozen=True)
class Gen2Traits:
    fixed_id: str
    current_ma: int
    clock_error: float
    reply_delay_us: tuple[float, float]
    multi_strip: bool
    random: Random


class VirtualGen2Strip(VirtualStrip):
    """A strip that also has IDs, setup words, feedback and sleep."""

    def __init__(
        self,
        around: Surroundings,
        port: int,
        sheet: Sheet,
        leds: int,
        order: str,
        dead_after: int | None,
        traits: Gen2Traits,
    ) -> None:
        self._traits = traits
        self.fixed_id, self.current_ma = traits.fixed_id, traits.current_ma
        self._first_feedback_us = traits.random.uniform(10, 22)
        super().__init__(around, port, sheet, leds, order, dead_after)

    @property
    def id(self) -> int:
        """The dynamic ID; 0 until one is set."""
        with self._around.moment():
            return self._id

    @property
    def setup_words(self) -> NDArray[np.uint32]:
        with self._around.moment():
            return self._setup.copy()

    @property
    def asleep(self) -> NDArray[np.bool_]:
        with self._around.moment():
            return self._asleep.copy()

    def _forget(self) -> None:
        super()._forget()
        self._id = 0
        self._specified: int | None = None
        self._setup = np.full(self.leds, POWER_ON_SETUP, np.uint32)
        self._expects_setup = False
        self._asleep = np.zeros(self.leds, bool)
        self._has_sleepers = False
        self._deaf_until = 0

    def rising_edge(self, time: int) -> None:
        if self._has_sleepers:
            self._asleep[:] = self._has_sleepers = False
            self._deaf_until = time + _WAKE_TIME

    def hears(self, message: Message) -> bool:
        if message.start < self._deaf_until:
            self._complain(message, "LEDs missed a message: they take 1 ms to wake")
            return False
        return super().hears(message)

    def receive(self, message: Message) -> None:
        expected_setup, self._expects_setup = self._expects_setup, False
        if isinstance(message, Command):
            self._obey(message)
        elif not self._selected:
            return
        elif isinstance(message, SetupMark):
            self._expects_setup = True
        elif isinstance(message, Frame) and expected_setup:
            self._configure(message)
        elif isinstance(message, Frame):
            self._show(message)
            if message.sleep:
                given = np.frombuffer(message.data, np.uint8).reshape(-1, 3)[: self._alive]
                self._asleep[: len(given)] = ~given.any(axis=1)
                self._has_sleepers = bool(self._asleep.any())

    def answer(self, message: Message) -> Times | None:
        """The rise and fall times with which it would answer."""
        traits = self._traits
        pace = (1 + traits.clock_error) * US
        if isinstance(message, Command) and traits.multi_strip and message.id:
            if (message.code, self._id) in ((SET_ID, 0), (CHECK_ID, message.id)):
                rise = message.end + round(traits.random.uniform(*traits.reply_delay_us) * US)
                return np.array([rise, rise + round(77 * pace)])
        elif isinstance(message, FeedbackRequest) and self._selected and (message.wide or traits.multi_strip):
            id_bits = np.frombuffer(traits.fixed_id.encode(), np.uint8) == ord("1")
            current_width = {5: 10, 12: 20}[traits.current_ma]
            widths = np.where(self._setup & _FIXED_ID_FEEDBACK, np.where(id_bits, 40, 10), current_width)
            rises = self._first_feedback_us + 80 * np.arange(self.leds)
            edges = np.column_stack([rises, rises + widths])[: self._alive].ravel()
            return message.end + np.rint(edges * pace).astype(np.int64)
        return None

    def win(self, new_id: int) -> None:
        self._id = new_id

    @property
    def _selected(self) -> bool:
        return self._id == 0 if self._specified is None else self._specified in (0, self._id)

    def _obey(self, command: Command) -> None:
        if not self._traits.multi_strip:
            return
        # Sources say that a selection lasts "until the next command". The strict reading is any command.
        self._specified = command.id if command.code == SPECIFY_ID else None
        if command.code == CLEAN_ID and command.id in (0, self._id):
            self._id = 0

    def _configure(self, frame: Frame) -> None:
        high, middle, low = np.frombuffer(frame.data, np.uint8).reshape(-1, 3)[: self._alive].T.astype(np.uint32)
        words = high << 16 | middle << 8 | low
        if (words & _RESERVED_SETUP_BITS).any():
            self._complain(frame, "a setup word has a reserved bit set")
        self._setup[: len(words)] = words
