"""Keeps track of where each strip of the file really is."""

import logging
from collections.abc import Mapping, Sequence

from ..board.port import StripState
from ..plan.binding import Sighting, bind
from ..plan.plan import Output
from ..render.pipeline import Placement
from .member import Member

_log = logging.getLogger("icepixel")


class Locator:
    def __init__(self, members: Mapping[str, Member]) -> None:
        self._members = members
        #: By the strip's name. One that has vanished may still be listed.
        self.whereabouts: dict[str, tuple[Member, StripState]] = {}
        #: One for each output.
        self.placements: list[Placement] = []
        #: Whether a strip with a fixed ID does not answer.
        self.searching = False
        self._sightings: dict[str, Sighting] = {}

    def update(self, outputs: Sequence[Output]) -> None:
        """Match the outputs with what the boards last found, and tell the boards that are ready."""
        self._match([output for output in outputs if output.table.fixed_id is not None])
        whereabouts = {}
        for output in outputs:
            member, sighting = self._members[output.board], self._sightings.get(output.name)
            if sighting is not None and isinstance(sighting.strip, StripState):
                whereabouts[output.name] = self._members[sighting.board], sighting.strip
            elif output.table.fixed_id is None and output.table.port in member.declared:
                whereabouts[output.name] = member, member.declared[output.table.port]
        # A lone strip that has vanished is still drawn on, to show its picture the moment that it has power.
        taken = {strip for _, strip in whereabouts.values()}
        for output in outputs:
            if (last := self.whereabouts.get(output.name)) and last[1].id is None and last[1] not in taken:
                whereabouts.setdefault(output.name, last)
        self.whereabouts = whereabouts
        self.placements = [self._placement(output) for output in outputs]

        bound: dict[Member, dict[StripState, tuple[int, Output]]] = {member: {} for member in self._members.values()}
        for index, output in enumerate(outputs):
            if output.name in whereabouts:
                member, strip = whereabouts[output.name]
                bound[member][strip] = index, output
        for member, strips in bound.items():
            if member.is_ready:
                member.stale |= member.bound.keys() != strips.keys()
                member.adopt(strips)

    def _match(self, wanted: Sequence[Output]) -> None:
        # The roster of a board under repair is in flux, so what was known of it stands.
        sightings = [s for s in self._sightings.values() if not self._members[s.board].is_ready]
        sightings += [
            Sighting(member.name, strip.port, strip.fixed_id or "", strip)
            for member in self._members.values()
            if member.is_ready
            for strip in member.session.roster.present
            if not strip.declared
        ]
        found = bind(wanted, sightings, {o: self._sightings[o.name] for o in wanted if o.name in self._sightings})
        at_start = not self.placements
        for output in wanted:
            was, now = self._sightings.get(output.name), found.get(output)
            if now is None and (was is not None or at_start):
                _log.warning("strip %r does not answer", output.name)
            elif now is not None and not at_start and (was is None or was[:2] != now[:2]):
                _log.warning("strip %r answers on board %r, port %d", output.name, now.board, now.port)
        self._sightings = {output.name: sighting for output, sighting in found.items()}
        self.searching = len(found) < len(wanted)

    def _placement(self, output: Output) -> Placement:
        if output.name not in self.whereabouts:
            return Placement(output.board, addressed=False, trust_gain=False)
        member, strip = self.whereabouts[output.name]
        addressed = member.session.ports[strip.port].addressed
        # LEDs beyond a break have had no setup, and may come back.
        return Placement(member.name, addressed, addressed and strip.leds >= output.table.leds, strip.current_ma)
