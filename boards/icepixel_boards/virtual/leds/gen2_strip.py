"""What a Gen2 strip does besides showing pixels."""

from collections.abc import Sequence
from dataclasses import dataclass
from random import Random

import numpy as np
from numpy.typing import NDArray

from .readers import CHECK_ID, CLEAN_ID, SET_ID, SPECIFY_ID, US, Command, FeedbackRequest, Frame, Message, SetupMark
from .sheets import Sheet
from .strips import Surroundings, VirtualStrip
from .symbols import Times

POWER_ON_SETUP = 0xDF1F1F
_RESERVED_SETUP_BITS = 1 << 21 | 1 << 14 | 1 << 7 | 1 << 6
_FIXED_ID_FEEDBACK = 1 << 13
_WAKE_TIME = 1000 * US
_MISSED = "LEDs missed a message: they take 1 ms to wake"


@dataclass(frozen=True)
class Gen2Traits:
    """The rig file's Gen2 keys, which docs/virtual-boards.md explains."""

    fixed_id: str
    current_ma: int
    clock_error: float
    reply_delay_us: Sequence[float]
    multi_strip: bool
    deaf_after_feedback_us: float
    short_request: bool
    selection_lasts: bool
    id_0_always_listens: bool
    forwards_wake_pulse: bool
    reports_fixed_id: bool
    misread_every: int | None
    late_fall_us: float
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
        self._ns_per_us, self._late_fall_ns = (1 + traits.clock_error) * US, round(traits.late_fall_us * US)
        self._id_readings = 0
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
        #: How many LEDs take the next frame as setup words.
        self._marked = 0
        self._asleep = np.zeros(self.leds, bool)
        self._has_sleepers = False
        #: The LEDs from this one on miss whatever starts before that time.
        self._waking_from, self._waking_until = 0, 0
        self._deaf_until = 0

    def rising_edge(self, time: int) -> None:
        if not self._has_sleepers:
            return
        if self._traits.forwards_wake_pulse:
            self._wake(0, self.leds, time)
        elif self._asleep[0]:
            # Sleepers pass the pulse on, as far as the first LED that is awake.
            self._wake(0, int(np.append(self._asleep, False).argmin()), time)

    def hears(self, message: Message) -> bool:
        if message.start < self._waking_until and not self._waking_from:
            self._complain(message, _MISSED)
            return False
        return message.start >= self._deaf_until and super().hears(message)

    def receive(self, message: Message) -> None:
        marked, self._marked = self._marked, 0
        if isinstance(message, Command):
            self._obey(message)
        elif self._selected and (not isinstance(message, FeedbackRequest) or self._understands(message)):
            all_ready = not self._has_sleepers and message.start >= self._waking_until
            reach = self._alive if all_ready else self._pass_on(message)
            if isinstance(message, SetupMark):
                self._marked = reach
                return
            if isinstance(message, Frame) and marked:
                self._configure(message, marked)
            elif isinstance(message, Frame):
                self._take_pixels(message, reach)
            if not self._traits.selection_lasts:
                self._specified = None

    def answer(self, message: Message) -> Times | None:
        """The rise and fall times with which it would answer. Ask once, before `receive`."""
        traits, pace, lag = self._traits, self._ns_per_us, self._late_fall_ns
        if isinstance(message, Command):
            is_asked = self._id == 0 if message.code == SET_ID else message.code == CHECK_ID and self._id == message.id
            if is_asked and traits.multi_strip and message.id:
                rise = message.end + round(traits.random.uniform(*traits.reply_delay_us) * US)
                return np.array([rise, rise + round(77 * pace) + lag])
        elif isinstance(message, FeedbackRequest) and self._selected and self._understands(message):
            rises = self._first_feedback_us + 80 * np.arange(self.leds)
            pulses = np.column_stack([rises, rises + self._feedback_widths_us()])[: self._reach(message)]
            edges: Times = message.end + np.rint(pulses * pace).astype(np.int64).ravel()
            edges[1::2] += lag
            self._deaf_until = int(edges[-1]) + round(traits.deaf_after_feedback_us * US)
            return edges
        return None

    def win(self, new_id: int) -> None:
        self._id = new_id

    @property
    def _selected(self) -> bool:
        if self._specified is None or (self._id == 0 and self._traits.id_0_always_listens):
            return self._id == 0
        return self._specified in (0, self._id)

    def _understands(self, request: FeedbackRequest) -> bool:
        return request.wide or (self._traits.multi_strip and self._traits.short_request)

    def _feedback_widths_us(self) -> NDArray[np.int64]:
        traits = self._traits
        reporting = (self._setup & _FIXED_ID_FEEDBACK).astype(bool) & traits.reports_fixed_id
        bits = np.frombuffer(traits.fixed_id.encode(), np.uint8) == ord("1")
        if traits.misread_every and reporting.any():
            misreadings, since = divmod(self._id_readings, traits.misread_every)
            bits[misreadings % self._alive] ^= not since
            self._id_readings += 1
        return np.where(reporting, np.where(bits, 40, 10), {5: 10, 12: 20}[traits.current_ma])

    def _reach(self, message: Message) -> int:
        """How many LEDs are ready for it."""
        reach = min(self._alive, int(self._asleep.argmax())) if self._has_sleepers else self._alive
        return min(reach, self._waking_from) if message.start < self._waking_until else reach

    def _pass_on(self, message: Message) -> int:
        """The first LED lets it into the strip. Sleepers that it gets to wake, and miss it. Returns its reach."""
        reach = self._reach(message)
        if reach < (min(self._alive, len(message.data) // 3) if isinstance(message, Frame) else self._alive):
            if message.start < self._waking_until:
                self._complain(message, _MISSED)
            if self._has_sleepers:
                self._wake(reach, self.leds, message.end)
        return reach

    def _wake(self, first: int, stop: int, time: int) -> None:
        self._asleep[first:stop] = False
        self._has_sleepers = bool(self._asleep.any())
        self._waking_from, self._waking_until = first, time + _WAKE_TIME

    def _take_pixels(self, frame: Frame, reach: int) -> None:
        self._show(frame, reach)
        if frame.sleep:
            given = np.frombuffer(frame.data, np.uint8).reshape(-1, 3)[:reach]
            self._asleep[: len(given)] = ~given.any(axis=1)
            self._has_sleepers = bool(self._asleep.any())

    def _obey(self, command: Command) -> None:
        if not self._traits.multi_strip:
            return
        # Sources say that a selection lasts "until the next command". The strict reading is any command.
        self._specified = command.id if command.code == SPECIFY_ID else None
        if command.code == CLEAN_ID and command.id in (0, self._id):
            self._id = 0

    def _configure(self, frame: Frame, marked: int) -> None:
        high, middle, low = np.frombuffer(frame.data, np.uint8).reshape(-1, 3)[: self._alive].T.astype(np.uint32)
        words = high << 16 | middle << 8 | low
        if (words & _RESERVED_SETUP_BITS).any():
            self._complain(frame, "a setup word has a reserved bit set")
        if len(words) > marked:
            self._complain(frame, "setup words reached LEDs that had missed their mark")
        self._setup[: min(marked, len(words))] = words[:marked]
