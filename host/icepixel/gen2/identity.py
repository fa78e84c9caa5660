"""Reads the length, fixed ID and current of strips, and believes only what readings agree on."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from icepixel_gateware.protocol import LineFault, PulseClass

from ..driver.queue import JobQueue
from .faults import Fault, line_fault
from .feedback import Address, Reading, read_feedback, read_pulses
from .pulses import current_ma, has_id_classes, is_an_id
from .registers import Answer
from .setup import Setup

#: Fifteen ports of such strips still fit in one job.
MAX_SCANNED_LEDS = 2048
_MAX_READINGS = 8
_NO_VOTES: list[tuple[Hashable, int]] = [(None, 0)] * 2


@dataclass(frozen=True)
class Found:
    port: int
    id: int
    leds: int
    #: None if it could not be read.
    fixed_id: str | None
    current_ma: int
    #: Whether the fixed ID is beyond doubt.
    confirmed: bool


@dataclass
class _Poll:
    """The readings of one strip in one mode. A result wins by two more readings than any other has."""

    leds: int
    #: What a reading says, and whether one has the right kind of pulses.
    meaning: Callable[[Reading], Hashable]
    is_proper: Callable[[Answer], bool] = lambda answer: True
    readings: list[Reading] = field(default_factory=list)

    def add(self, reading: Reading) -> None:
        if reading.answer.count == self.leds:
            self.readings.append(reading)
        else:  # The setup was for another length, so nothing so far counts.
            self.leds, self.readings = reading.answer.count, []

    def winners(self, lead: int = 2) -> list[Reading]:
        """The readings of the result that is that far ahead, if one is."""
        (best, votes), (_, next_votes) = [*Counter(map(self.meaning, self.readings)).most_common(), *_NO_VOTES][:2]
        return [r for r in self.readings if self.meaning(r) == best] if votes >= next_votes + lead else []

    @property
    def is_confirmed(self) -> bool:
        return sum(self.is_proper(reading.answer) for reading in self.winners()) >= 2

    @property
    def is_over(self) -> bool:
        return self.is_confirmed or bool(self.winners(lead=3))

    @property
    def needs_setup(self) -> bool:
        """Unless all is going well, the strip may have missed it."""
        return not (len(self.readings) == 1 and self.is_proper(self.readings[0].answer))


class Identification:
    """Leaves each strip with a borrowed setup. A strip that cannot be read is in `faults` instead of `found`."""

    def __init__(self, queue: JobQueue, addresses: list[Address], setups: Mapping[Address, Setup]) -> None:
        """`setups` has what the strips are believed to hold."""
        self._queue, self._setups = queue, setups
        self.found: list[Found] = []
        self.faults: list[Fault] = []

        first = read_feedback(queue, addresses)
        counted = {address: answer.count for address, answer in first.items() if self._is_sound(address, answer)}
        ids = self._poll({a: _Poll(leds, lambda r: r.bits, has_id_classes) for a, leds in counted.items()}, True)
        unsure = {a: _current_poll(poll) for a, poll in ids.items() if not _shows_current(first[a], poll)}
        currents = self._poll(unsure, report_fixed_id=False)

        for address, poll in ids.items():
            if address not in unsure:
                self.found.append(_conclude(address, poll, first[address]))
            elif address in currents and currents[address].is_confirmed and currents[address].leds == poll.leds:
                self.found.append(_conclude(address, poll, currents[address].winners()[0].answer))
            elif address in currents:
                self._give_up(address, "unresolved")

    def _poll(self, polls: Mapping[Address, _Poll], report_fixed_id: bool) -> dict[Address, _Poll]:
        """Read until each is decided. Returns those whose length, at least, is certain."""
        polls = dict(polls)
        for _ in range(_MAX_READINGS):
            lengths = {address: poll.leds for address, poll in polls.items() if not poll.is_over}
            setups = {a: self._setup(a, leds, report_fixed_id) for a, leds in lengths.items() if polls[a].needs_setup}
            for address, reading in read_pulses(self._queue, lengths, setups).items():
                if self._is_sound(address, reading.answer):
                    polls[address].add(reading)
                else:
                    del polls[address]
        for address in [address for address, poll in polls.items() if len(poll.readings) < 2]:
            self._give_up(address, "unresolved")
            del polls[address]
        return polls

    def _setup(self, address: Address, leds: int, report_fixed_id: bool) -> Setup:
        setup = self._setups.get(address)
        if setup is None or len(setup.words) != leds:
            return _borrowed_setup(leds, report_fixed_id)
        return setup.changed(report_fixed_id=report_fixed_id)

    def _is_sound(self, address: Address, answer: Answer) -> bool:
        if answer.count > MAX_SCANNED_LEDS:
            self._give_up(address, "overflow")
        elif answer.faults & ~LineFault.OVERFLOW:
            self.faults.append(line_fault(address[0], answer.faults))
        elif not answer.count:
            self._give_up(address, "unresolved")
        else:
            return True
        return False

    def _give_up(self, address: Address, kind: str) -> None:
        self.faults.append(Fault(address[0], kind, (address[1],)))


@lru_cache(maxsize=64)
def _borrowed_setup(leds: int, report_fixed_id: bool) -> Setup:
    """With the lowest gain: a strip that someone else set up must not get brighter than its supply allows."""
    return Setup.default(leds).changed(gain=0, report_fixed_id=report_fixed_id)


def _shows_current(first: Answer, fixed_id: _Poll) -> bool:
    """Whether the first reading cannot have been the fixed ID, which a strip may have been left reporting."""
    if not (fixed_id.is_confirmed and first.count == fixed_id.leds and len(first.classes) == 1):
        return False
    bits = fixed_id.winners()[0].bits
    unlike = {PulseClass.SHORT: bits.count("1"), PulseClass.MEDIUM: len(bits), PulseClass.LONG: bits.count("0")}
    return unlike[max(first.classes)] >= 2


def _best(fixed_id: _Poll) -> Reading:
    return fixed_id.winners(lead=0)[0]


def _current_poll(fixed_id: _Poll) -> _Poll:
    return _Poll(fixed_id.leds, lambda reading: current_ma(reading.answer, _best(fixed_id)))


def _conclude(address: Address, fixed_id: _Poll, current: Answer) -> Found:
    reading = _best(fixed_id)
    is_id, milliamps = is_an_id(reading, current), current_ma(current, reading)
    # At 5 mA an ID of zeros looks like the current, and at 20 one of ones. At 12 no ID does.
    likely = fixed_id.winners() and (is_id or milliamps != 12)
    return Found(*address, fixed_id.leds, reading.bits if likely else None, milliamps, fixed_id.is_confirmed and is_id)
