"""The most of a supply that the server may keep for each LED, by the docs. Any deeper dimming is needless."""

from copy import copy

import numpy as np

from tests.world.world import LEDS


class Shares:
    """Replaced, never changed."""

    def __init__(self, world):
        self._world = world
        #: By strip, the most in mA that each LED may have been told to draw, beyond its idle current.
        self._sent = np.zeros((len(world.strips), LEDS))
        #: LEDs that have not been seen to show a picture since the start.
        self._unknown = np.ones((len(world.strips), LEDS), bool)
        #: Strips that the server may not be sure of; and of those, the ones that it has reported as out of reach.
        self.doubtful, self._given_up = frozenset(), frozenset()
        #: By strip, how many of its LEDs the server has been seen to reach.
        self.reached = {}
        #: Strips whose name the file has given to other LEDs.
        self.disowned = frozenset()
        #: Strips that cannot be asked, and may have missed a frame through a cut data line.
        self.cut_unnoticed = frozenset()

    def after_start(self, state):
        new = Shares(self._world)
        new.cut_unnoticed = self.cut_unnoticed
        new.doubtful = frozenset(range(len(self._world.strips)))
        new.reached = _reachable_leds(state)
        return new

    def after_edit(self, before, after):
        new, names = copy(self), {entry.name: entry.strip for entry in after.entries}
        new.disowned = self.disowned | {e.strip for e in before.entries if names.get(e.name, e.strip) != e.strip}
        new._unknown = self._unknown.copy()
        for strip in self._world.indexes:
            # Those that come back into the file may have been forgotten.
            new._unknown[strip, LEDS - before.spare_leds(strip) : LEDS - after.spare_leds(strip)] = True
        if not before.supplies:  # without one, the server keeps no account of what has latched
            new._unknown[list(self.doubtful)] = True
        return new

    def after_wanting(self, state, wants, shaken):
        new, strips = copy(self), range(len(self._world.strips))
        new._given_up = frozenset(strip for strip in self._given_up if not state.is_reachable(strip))
        new.doubtful = self.doubtful.union(shaken, (strip for strip in strips if not state.is_reachable(strip)))
        new.cut_unnoticed = self.cut_unnoticed | {strip for strip in state.cut if strip not in self._world.asked}
        new._sent = self._sent.copy()
        for want in wants:
            if want.strip not in new._given_up:
                new._sent[want.strip, want.leds] = np.maximum(new._sent[want.strip, want.leds], self._most_ma(want))
        return new

    def after_rest(self, state, wants):
        new, strips = copy(self), range(len(self._world.strips))
        reachable = {strip for strip in strips if state.is_reachable(strip)}
        new.doubtful, new.reached = frozenset(strips) - reachable, self.reached | _reachable_leds(state)
        new.disowned = self.disowned - reachable
        new.cut_unnoticed = self.cut_unnoticed - reachable if state.canvas else self.cut_unnoticed
        new._given_up = frozenset(entry.strip for entry in state.entries if self._is_reported(state, entry.strip))
        new._sent, new._unknown = self._sent.copy(), self._unknown.copy()
        for want in wants:
            if want.strip in reachable and want.levels is not None:
                new._sent[want.strip, want.leds], new._unknown[want.strip, want.leds] = self._most_ma(want), False
        return new

    def least_scales(self, state, wants):
        scales = {}
        for number, supply in state.supplies.items():
            forgotten = (
                strip for (strip, _), own in state.forgotten.items() if own == number and strip in self.doubtful
            )
            kept_ma, wanted_ma = sum(self._world.strips[strip].white_ma for strip in forgotten), 0
            for want in (want for want in wants if want.supply == number):
                strip, leds = self._world.strips[want.strip], want.leds.stop - want.leds.start
                # Room is kept for every LED's step up at once, and as much again is lost in rounding down.
                kept_ma += leds * (
                    strip.chip.currents.idle * bool(want.entry or state.trial) + 2 * strip.white_ma / 255
                )
                if (held_ma := self._held_ma(state, want, supply)) is not None:
                    kept_ma += held_ma
                else:
                    wanted_ma += strip.lit_ma(want.levels, self._counted_gain(state, want)).sum()
            room_ma = supply.limit_ma - kept_ma
            scales[number] = 1 if wanted_ma <= room_ma else max(0, room_ma) / max(wanted_ma, 1e-9)
        return scales

    def _held_ma(self, state, want, supply):
        """None if the LEDs count as what they are wanted to show."""
        strip, is_doubtful = self._world.strips[want.strip], want.strip in self.doubtful
        white = np.full(want.leds.stop - want.leds.start, strip.white_ma)
        if not is_doubtful:
            return white.sum() if want.levels is None else None
        if strip.chip.needs_refreshing:
            # While its board is slow but still gets frames, room is kept for its picture as well as its patterns.
            may_get_frames = want.strip not in self._given_up and self._world.can_drive(want.strip)
            return white.sum() + may_get_frames * self._sent[want.strip, want.leds].sum()
        is_unknown = self._unknown[want.strip, want.leds] & (not supply.unknown_is_dark)
        return np.where(is_unknown, white, self._sent[want.strip, want.leds]).sum()

    def _most_ma(self, want):
        strip = self._world.strips[want.strip]
        return strip.white_ma if want.levels is None else strip.lit_ma(np.ceil(want.levels))

    def _counted_gain(self, state, want):
        """A gain counts only on a Y-cable of the file."""
        places = [(strip.board, strip.port) for strip in (self._world.strips[entry.strip] for entry in state.entries)]
        own = self._world.strips[want.strip]
        return want.gain if own.fixed_id and places.count((own.board, own.port)) > 1 else 31

    def _is_reported(self, state, strip):
        trouble = state.troubles.get(self._world.strips[strip].board)
        return trouble in ("unplugged", "hangs") or (
            not trouble and strip in state.cut and self._world.strips[strip].fixed_id
        )


def _reachable_leds(state):
    return {strip: len(leds) for strip, leds in state.known.items() if state.is_reachable(strip)}
