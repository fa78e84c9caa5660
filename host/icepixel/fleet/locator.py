"""Keeps track of where each strip of the file really is."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from ..board.port import StripState
from ..plan.binding import Sighting, bind, replacements
from ..plan.plan import Output, Plan
from ..render.power import Placement
from .messages import Binding, Role, Seen, Stock

_log = logging.getLogger("icepixel")


class Place(NamedTuple):
    board: str
    #: As it was last seen.
    seen: Seen
    #: False for one that has vanished, or whose board is out.
    present: bool


@dataclass(frozen=True, eq=False)
class Whereabouts:
    """The plan's outputs, matched with the stocks of the boards that are there."""

    plan: Plan
    stocks: Mapping[str, Stock]
    #: One for each output; None for one that has never been seen.
    places: list[Place | None]

    def placements(self) -> list[Placement]:
        return [self._placement(output, place) for output, place in zip(self.plan.outputs, self.places, strict=True)]

    def bindings(self) -> dict[str, Binding]:
        roles: dict[str, dict[StripState, Role]] = {board: {} for board in self.stocks}
        indexes = {output: index for index, output in enumerate(self.plan.outputs)}
        for output, place in zip(self.plan.outputs, self.places, strict=True):
            if place is not None and self._gets_frames(place) and output.table.after is None:
                chain = [output] if output.table.fixed_id else self.plan.wiring[output.board][output.table.port]
                places = [indexes[member] for member in chain]
                roles[place.board][place.seen.strip] = Role(places, output, self.plan.gain_needs_budget(output))
        searching = bool(self.missing)
        return {board: Binding(stock, roles[board], searching) for board, stock in self.stocks.items()}

    @property
    def missing(self) -> dict[Output, Place | None]:
        """The outputs whose fixed ID does not answer, and where they were last."""
        both = zip(self.plan.outputs, self.places, strict=True)
        return {o: place for o, place in both if o.table.fixed_id is not None and not (place and place.present)}

    @property
    def strangers(self) -> dict[Sighting, Seen]:
        """The strips that answer, and that the file does not have."""
        named = {place.seen.strip for place in self.places if place is not None}
        return {sighting: seen for sighting, seen in _sightings(self.stocks).items() if seen.strip not in named}

    @cached_property
    def offers(self) -> dict[Sighting, Output]:
        """The missing output that a stranger probably is."""
        ports = {o: (p.board, p.seen.port) if p else (o.board, o.table.port) for o, p in self.missing.items()}
        return replacements(ports, self.strangers)

    def _gets_frames(self, place: Place) -> bool:
        # A lone strip that has vanished is still drawn on, to show its picture the moment that it has power.
        # Under a power limit it is not: another might be plugged in there.
        return place.present or (place.board in self.stocks and not (self.plan.supplies or place.seen.strip.declared))

    def _placement(self, output: Output, place: Place | None) -> Placement:
        if place is None:
            return Placement(output.board, gets_frames=False)
        seen = place.seen
        beyond_break = max(0, output.real_leds - seen.leds) if output.table.fixed_id else 0
        # LEDs beyond a break have had no setup, and may come back.
        gain_counts = seen.addressed and self.plan.shares_its_port(output) and not beyond_break
        asked = bool(seen.id) and output.table.fixed_id is not None
        return Placement(
            place.board, self._gets_frames(place), asked, gain_counts, seen.current_ma, beyond_break, seen.strip
        )


def _sightings(stocks: Mapping[str, Stock]) -> dict[Sighting, Seen]:
    found = ((board, seen) for board, stock in stocks.items() for seen in stock.found)
    return {Sighting(board, s.port, s.fixed_id or "", s.strip, s.leds, s.id): s for board, s in found}


def _declared(plan: Plan, stocks: Mapping[str, Stock], output: Output) -> Seen | None:
    """None until the board's worker has caught up with the plan."""
    if output.table.fixed_id is not None or output.board not in stocks:
        return None
    return stocks[output.board].declared.get((output.table.port, plan.plain_strips[output.board][output.table.port]))


def locate(plan: Plan, stocks: Mapping[str, Stock], before: Whereabouts | None) -> Whereabouts:
    earlier = {} if before is None else dict(zip(before.plan.identities, before.places, strict=True))
    last = {output: earlier.get(identity) for output, identity in zip(plan.outputs, plan.identities, strict=True)}
    sightings = _sightings(stocks)
    by_strip = {seen.strip: sighting for sighting, seen in sightings.items()}
    staying = {o: by_strip[place.seen.strip] for o, place in last.items() if place and place.seen.strip in by_strip}
    found = bind([output for output in plan.outputs if output.table.fixed_id is not None], list(sightings), staying)

    places: list[Place | None] = []
    for output, was in last.items():
        now = None
        if output in found:
            now = Place(found[output].board, sightings[found[output]], present=True)
        elif (declared := _declared(plan, stocks, output)) is not None:
            now = Place(output.board, declared, present=True)
        elif was is not None and was.seen.strip not in by_strip:
            now = was._replace(present=False)
        places.append(now)
        if output.table.fixed_id is not None:
            _log_change(output, was, now, stocks, at_start=before is None)
    return Whereabouts(plan, stocks, places)


def _log_change(
    output: Output, was: Place | None, now: Place | None, stocks: Mapping[str, Stock], *, at_start: bool
) -> None:
    def address(place: Place | None) -> tuple[str, int] | None:
        return (place.board, place.seen.port) if place and place.present else None

    if (here := address(now)) is None:
        if (address(was) or at_start) and (now.board if now else output.board) in stocks:
            _log.warning("strip %r does not answer", output.name)
    elif here != address(was) and not at_start:
        _log.warning("strip %r answers on board %r, port %d", output.name, *here)
