"""The model's ports as the strips see them."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from icepixel_gateware.protocol import PORTS, STEP_NS

from ..leds.symbols import Times, decode
from ..rig import Rig
from .scripts import JobData, PortScript


class Play(NamedTuple):
    """A job's scripts, played once."""

    scripts: Sequence[PortScript]
    data: JobData
    first_step: int
    last_step: int
    #: The dither's count.
    frame: int


class Lines:
    """Repeats cost next to nothing: a strip that nobody records gets only the last, when someone looks."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        faults = rig.file.pins
        cut_off = {*faults.stuck_low, *faults.stuck_high, *faults.unadapted}.union(*faults.shorted)
        self._wired = [port for port in range(PORTS) if port not in cut_off]
        #: By port, when a pulse began that has not ended. To a strip of the other polarity, resting is one.
        self._pulse_since: dict[int, int] = {}
        self._inverted_ports = self._told_until = 0
        #: The last repeat, how many it stands for, and the ports that are owed it.
        self._owed: Play | None = None
        self._repeats = 0
        self._unwatched: list[int] = []
        self._watched: list[int] = []

    def play(self, play: Play) -> None:
        self.settle()
        self._feed(play, self._wired)

    def repeat(self, play: Play) -> None:
        if self._owed is None:
            recorded = {strip.port for strip in self._rig.strips if strip.is_recorded or strip.sheet.patience}
            self._watched = [n for n in self._wired if n in recorded or n in self._pulse_since]
            self._unwatched = [n for n in self._wired if n not in self._watched]
        self._owed, self._repeats = play, self._repeats + 1
        if self._watched:
            self._feed(play, self._watched)

    def settle(self) -> None:
        """Hand over the repeats that are owed."""
        play, skipped = self._owed, self._repeats - 1
        if play is None:
            return
        self._owed, self._repeats = None, 0
        for port in self._unwatched:
            strips = self._rig.cables[port].strips
            self._advance(port, play.first_step * STEP_NS)
            before = [strip.frame_count for strip in strips]
            self._feed(play, [port])
            self._advance(port, play.last_step * STEP_NS)
            for strip, frames in zip(strips, before, strict=True):
                strip.frame_count += skipped * (strip.frame_count - frames)

    def toggle(self, ports: Iterable[int], time_ns: int) -> None:
        """Those lines change level then, outside any script."""
        self.settle()
        for port in ports:
            if port in self._wired:
                self._feed_edges(port, np.array([time_ns]))

    def follow_rig(self) -> None:
        """Allow for strips that have been plugged in since they were last told the time."""
        if changed := self._inverted_ports ^ self._rig.inverted_ports:
            self._inverted_ports ^= changed
            self.toggle((port for port in range(PORTS) if changed >> port & 1), self._told_until)

    def advance(self, now_ns: int) -> None:
        """Nothing but what has been played has happened until then."""
        if now_ns != self._told_until:
            self._told_until, cables = now_ns, self._rig.cables
            for port in range(PORTS) if self._owed is None else self._watched:
                cables[port].advance(self._pulse_since.get(port, now_ns))

    def _advance(self, port: int, now_ns: int) -> None:
        self._rig.cables[port].advance(self._pulse_since.get(port, now_ns))

    def _feed(self, play: Play, ports: Iterable[int]) -> None:
        when = play.first_step, play.data, play.frame
        for port in ports:
            cable, script = self._rig.cables[port], play.scripts[port]
            if script.flips or port in self._pulse_since:
                self._feed_edges(port, script.edges(*when))
            elif cable.strips:
                for symbol in script.symbols(*when):
                    cable.feed(symbol)

    def _feed_edges(self, port: int, edges: Times) -> None:
        if port in self._pulse_since:
            edges = np.insert(edges, 0, self._pulse_since.pop(port))
        if len(edges) % 2:
            self._pulse_since[port], edges = int(edges[-1]), edges[:-1]
        for symbol in decode(edges) if len(edges) else ():
            self._rig.cables[port].feed(symbol)
