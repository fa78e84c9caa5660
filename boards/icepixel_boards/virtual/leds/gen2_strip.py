"""What a Gen2 strip does besides showing pixels."""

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
