"""Matches what a scan found with the strips that were known before, so that each keeps its object."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Hashable, Sequence

from ..driver.chips import GEN2_CHIP
from ..gen2.faults import Fault
from ..gen2.scan import Found, ScanResult
from ..gen2.setup import Setup
from .port import Port, StripState


class Roster:
    def __init__(self, ports: Sequence[Port]) -> None:
        self._ports = ports
        #: Strips that an earlier scan found and the last one did not. They may come back.
        self._absent: list[StripState] = []
        self.faults: list[Fault] = []
        #: Whether scans leave strips at the lowest gain, for the sake of a power limit.
        self.holds_gains = False

    @property
    def known(self) -> list[StripState]:
        return [strip for port in self._ports for strip in port.strips] + self._absent

    @property
    def present(self) -> list[StripState]:
        """The scanned strips that answer, by port and fixed ID."""
        strips = [strip for port in self._ports for strip in port.strips if strip.id is not None]
        return sorted(strips, key=lambda strip: (strip.port, strip.fixed_id or "", strip.leds, strip.id))

    def update(self, numbers: Collection[int], result: ScanResult, *, partial: bool) -> bool:
        """Take in a scan of those ports. After a `partial` one, strips that are missing keep their place.

        Returns whether it has read a strip, missed one, or found other faults.
        """
        faults, before = list(result.faults), (self.present, self.faults)
        staying = [s for n in numbers for s in self._ports[n].strips if (n, s.id) in result.kept]
        known = [s for n in numbers for s in self._ports[n].strips if s not in staying and not s.declared]
        # One that has vanished from another port may be the one that has turned up here.
        known += [s for s in self._scanned_elsewhere(numbers) if s.id is None] + self._absent

        found = list(result.found)
        for number in numbers:
            for strip in self._ports[number].strips:
                if strip.declared and strip not in staying:
                    here = [one for one in found if one.port == number]
                    found = [one for one in found if one.port != number]
                    strip.id = None
                    if [one.leds for one in here] == [strip.leds]:
                        _identify(strip, here[0])
                    elif here:
                        faults.append(Fault(number, "declared", tuple(one.id for one in here)))
                        strip.setup = strip.setup or Setup.default(max(one.leds for one in here))
                    staying.append(strip)

        matched = _match(known, found)
        for strip in known:
            strip.id = None
        for one in found:
            strip = matched.get(one) or StripState(one.port, GEN2_CHIP, one.leds, is_gain_held=self.holds_gains)
            if strip in self._ports[strip.port].strips:
                self._ports[strip.port].strips.remove(strip)
            _identify(strip, one)
            staying.append(strip)

        for number in numbers:
            port = self._ports[number]
            here_now = [strip for strip in staying if strip.port == number]
            # A strip that is alone is drawn on by broadcast, so it shows its picture as soon as it has power.
            waiting = port.strips if partial and not here_now and not port.addressed else []
            port.addressed = len(here_now) > 1 or port.shared or (partial and port.addressed)
            port.addressed &= all(strip.id for strip in here_now)
            port.strips, port.has_ids = here_now or waiting, any(strip.id for strip in here_now)
            for strip in port.strips:
                strip.setup_due |= strip.setup is not None and (number, strip.id) not in result.kept
            faults += _twins(number, port.strips) + _unsure(number, port.strips)
        self._absent = [strip for strip in known if strip not in self._ports[strip.port].strips]
        others = [fault for fault in self.faults if fault.port not in numbers]
        self.faults = sorted(others + faults, key=lambda fault: fault.port)
        return bool(result.found) or (self.present, self.faults) != before

    def _scanned_elsewhere(self, numbers: Collection[int]) -> list[StripState]:
        ports = (port for number, port in enumerate(self._ports) if number not in numbers)
        return [strip for port in ports for strip in port.strips if not strip.declared]


def _identify(strip: StripState, found: Found) -> None:
    strip.port, strip.id, strip.current_ma = found.port, found.id, found.current_ma
    strip.fixed_id, strip.fixed_id_confirmed = found.fixed_id or strip.fixed_id, found.confirmed
    strip.setup = strip.setup or Setup.default(strip.leds, strip.chip.order)


def _match(known: Sequence[StripState], found: Sequence[Found]) -> dict[Found, StripState]:
    matched: dict[Found, StripState] = {}

    def pair(key: Callable[[StripState | Found], Hashable], *, only_unique: bool) -> None:
        taken = set(matched.values())
        candidates = defaultdict(list)
        for strip in known:
            if strip not in taken:
                candidates[key(strip), strip.fixed_id, strip.leds].append(strip)
        wanted = {one: (key(one), one.fixed_id, one.leds) for one in found if one not in matched}
        demand = Counter(wanted.values())
        for one, identity in wanted.items():
            if candidates[identity] and not (only_unique and len(candidates[identity]) * demand[identity] > 1):
                matched[one] = candidates[identity].pop(0)

    pair(lambda strip: (strip.port, strip.id), only_unique=False)
    pair(lambda strip: strip.port, only_unique=False)
    pair(lambda strip: None, only_unique=True)

    # Where a fixed ID is missing, the only strip of that length on the port must not lose its setup and picture.
    rest = [one for one in found if one not in matched]
    spare = set(known) - set(matched.values())
    for one in rest:
        alike = [strip for strip in spare if (strip.port, strip.leds) == (one.port, one.leds)]
        if sum((other.port, other.leds) == (one.port, one.leds) for other in rest) > 1:
            alike = [strip for strip in alike if strip.id == one.id]
        if len(alike) == 1 and not (one.fixed_id and alike[0].fixed_id):
            matched[one] = alike[0]
    return matched


def _unsure(number: int, strips: Sequence[StripState]) -> list[Fault]:
    ids = sorted(strip.id for strip in strips if strip.id is not None and not strip.fixed_id_confirmed)
    return [Fault(number, "unsure_fixed_id", tuple(ids))] if ids else []


def _twins(number: int, strips: Sequence[StripState]) -> list[Fault]:
    ids = defaultdict(list)
    for strip in strips:
        if strip.id and strip.fixed_id:
            ids[strip.fixed_id].append(strip.id)
    return [Fault(number, "duplicate_fixed_id", tuple(sorted(same))) for same in ids.values() if len(same) > 1]
