"""One port's wire, with every strip that hangs on it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .gen2_strip import VirtualGen2Strip
from .readers import SET_ID, US, Command, Frame, Gen2Reader, Message, PlainReader
from .sheets import Sheet
from .strips import VirtualStrip
from .symbols import Symbol, Times

#: A strip does not notice an answer that began less than this before its own.
BLIND_SPOT = 500
_NO_EDGES: Times = np.zeros(0, np.int64)
_FOREVER = 2**62
# Longer than any listen.
_NOISE_PULSES = 20_000


def _union(trains: list[Times]) -> Times:
    """The edges of a line that is high whenever any of `trains` is."""
    if len(trains) == 1:
        return trains[0]
    pulses = np.concatenate(trains).reshape(-1, 2)
    pulses = pulses[np.argsort(pulses[:, 0])]
    rises, falls = pulses[:, 0], np.maximum.accumulate(pulses[:, 1])
    apart = rises[1:] > falls[:-1]
    return np.column_stack([rises[np.r_[True, apart]], falls[np.r_[apart, True]]]).ravel()


class Cable:
    """Hands the controller's symbols to the strips, settles who answers, and notices two drivers at once."""

    def __init__(self, complain: Callable[[int, str], None], seed: int) -> None:
        self._complain = complain
        self.strips: list[VirtualStrip] = []
        self.stuck_high = False
        self.noisy = False
        self._random = np.random.default_rng(seed)
        self._noise: Times | None = None
        self._readers: dict[Sheet, PlainReader] = {}
        self._answer = _NO_EDGES
        #: The controller must let go by then, or None once it has.
        self._release_due: int | None = None

    def attach(self, strip: VirtualStrip) -> None:
        self.strips.append(strip)
        if strip.sheet not in self._readers:
            reader = Gen2Reader if strip.sheet.gen2 else PlainReader
            self._readers[strip.sheet] = reader(strip.sheet, partial(self._deliver, strip.sheet), self._complain)

    def disturb(self, time: int, cause: str) -> None:
        for reader in self._readers.values():
            reader.disturb(time, cause)

    def advance(self, now: int) -> None:
        if self._release_due is not None and now > self._release_due:
            self._complain(self._release_due, "driver fight: the controller did not release the line in time")
            self._release_due = None
        for reader in self._readers.values():
            reader.advance(now)

    def feed(self, symbol: Symbol) -> None:
        if self.stuck_high:
            return
        self.advance(symbol.start)
        for strip in self.strips:
            if isinstance(strip, VirtualGen2Strip):
                strip.rising_edge(symbol.start)
        for reader in self._readers.values():
            reader.feed(symbol)

    def release(self, now: int) -> Times:
        """The controller lets go. Returns the line's rises and falls from here on."""
        self.advance(now)
        self._release_due = None
        if self.stuck_high:
            return np.array([now, _FOREVER])
        if len(self._answer) and self._answer[-1] <= now:
            self._answer = _NO_EDGES
        if not self.noisy:
            return self._answer
        if self._noise is None:
            self._noise = self._random.integers(100, (60 * US, 30 * US), (_NOISE_PULSES, 2)).ravel()
        noise = now + np.cumsum(np.roll(self._noise, 2 * self._random.integers(_NOISE_PULSES)))
        return _union([noise, self._answer] if len(self._answer) else [noise])

    def reclaim(self, now: int) -> None:
        """The controller drives again."""
        if len(self._answer) and self._answer[-1] > now:
            self._complain(now, "driver fight: the controller took the line back during an answer")
        self._answer = _NO_EDGES

    def _deliver(self, sheet: Sheet, message: Message) -> None:
        answers: dict[VirtualGen2Strip, Times] = {}
        asks = not isinstance(message, Frame)
        for strip in self.strips:
            if strip.sheet is sheet and strip.hears(message):
                if asks and isinstance(strip, VirtualGen2Strip) and (edges := strip.answer(message)) is not None:
                    answers[strip] = edges
                strip.receive(message)
        if not answers:
            return
        if isinstance(message, Command) and message.code == SET_ID:
            first = min(edges[0] for edges in answers.values())
            answers = {strip: edges for strip, edges in answers.items() if edges[0] - first <= BLIND_SPOT}
            for strip in answers:
                strip.win(message.id)
        elif not isinstance(message, Command) and len(answers) > 1:
            self._complain(message.end, "driver fight: several strips answer one feedback request")
        self._answer = _union(list(answers.values()))
        # After a feedback request the first LED takes the line within 3 µs; a command allows 8.
        self._release_due = message.end + (8 if isinstance(message, Command) else 3) * US
        self._readers[sheet].disturb(int(self._answer[-1]), "an answer")
