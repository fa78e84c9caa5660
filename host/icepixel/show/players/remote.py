"""Plays this host's share of the sequence that an FPP player is in."""

from dataclasses import dataclass

import numpy as np

from ...errors import Error
from ...inputs.fpp import Action, Cue, FppReceiver
from ..source import OnAir, Source, Step, input_step
from .loop import PAST_THE_EDGE_S
from .player import Playhead, SequenceShow, open_show
from .player_clock import PlayerClock
from .sequence_folder import SequenceFolder

#: The last frame stays this long after a stop, so that there is no black between two sequences.
_LINGER_S = 0.5
#: The same once the next one has been opened, which a player may do well before it starts.
_OPENING_S = 2


@dataclass
class _Sequence:
    name: str
    show: SequenceShow
    playhead: Playhead
    #: None until it is started.
    clock: PlayerClock | None = None


class Remote(Source):
    """Its frames are those of the input "fpp". It keeps the sequence's time whether they are shown or not."""

    name = "fpp"

    def __init__(self, receiver: FppReceiver) -> None:
        self.receiver, self.wakeup, self._plan = receiver, receiver.wakeup, receiver.plan
        self._sequence: _Sequence | None = None
        self._shown_until_s: float | None = None
        self._blank_at: float | None = None
        #: The name of the sequence that was stopped last, where it was, and when.
        self._stopped = "", 0.0, 0.0
        self._unplayable = ""

    @property
    def folder(self) -> SequenceFolder:
        return SequenceFolder(self._plan.shows_folder)

    def step(self, now: float, on_air: OnAir) -> Step:
        if on_air.plan is not self._plan:
            self._plan = on_air.plan
            if (before := self._sequence) and (again := self._open(before.name, now)):
                again.clock = before.clock
        while self.receiver.cues:
            cue, heard = self.receiver.cues.popleft()
            self._follow(cue, heard)
            # It may have come since this step began, which would put us before the sequence's start.
            now = max(now, heard)
        if (sequence := self._sequence) and sequence.clock:
            try:
                return self._play(sequence, sequence.clock, now)
            except Error as error:
                self._give_up(sequence.name, error, now)
        if self._blank_at is not None and now >= self._blank_at:
            self._blank_at = None
            return input_step(self.receiver, np.zeros(self._plan.channels, np.uint8), now)
        return Step() if self._blank_at is None else Step(due=self._blank_at)

    def close(self) -> None:
        if self._sequence is not None:
            self._sequence.show.close()
        self._sequence = self._shown_until_s = None

    def _follow(self, cue: Cue, heard: float) -> None:
        sequence = self._sequence if self._sequence and self._sequence.name == cue.name else None
        if cue.action is Action.BLANK:
            self._stop(heard)
            self._blank_at = heard
        elif cue.action is Action.STOP:
            if sequence:
                self._stop(heard)
        elif cue.action is Action.OPEN:
            if self._open(cue.name, heard) and self._blank_at is not None and self._blank_at > heard:
                self._blank_at = heard + _OPENING_S
        elif not self._is_straggler(cue, heard) and (sequence := sequence or self._open(cue.name, heard)):
            # Like FPP, trust the seconds where there are any: our copy may have another frame rate.
            position_s = cue.seconds if cue.seconds > 1e-4 else cue.frame * sequence.show.step_s
            if sequence.clock is None or cue.action is Action.START:
                sequence.clock = PlayerClock(position_s, heard)
            if cue.action is Action.SYNC:
                sequence.clock.sync(position_s, heard)

    def _is_straggler(self, cue: Cue, heard: float) -> bool:
        """Whether it is a sync that its own stop overtook, and would have us play on alone."""
        name, position_s, when = self._stopped
        is_recent = cue.action is Action.SYNC and cue.name == name and heard - when < _LINGER_S
        return is_recent and self._sequence is None and abs(cue.seconds - position_s) < _LINGER_S

    def _open(self, name: str, now: float) -> _Sequence | None:
        self._stop(now)
        try:
            show = open_show(self.folder.path_of(name), self._plan, self._plan.shows_offset)
        except Error as error:
            self._give_up(name, error, now)
            return None
        assert isinstance(show, SequenceShow)  # the folder admits no other names
        hints = self.receiver.hints
        if name == self._unplayable:
            hints.drop("file")
        if show.is_shifted:
            cure = f"set `offset` = {show.first_channel} in [input.fpp], or leave that out, or upload it again"
            finding = f"{name} starts at channel {show.first_channel + 1} and does not fill the canvas"
            hints.add("start", f"{finding}. If it should, {cure}.", now)
        else:
            hints.drop("start")
        self._sequence = _Sequence(name, show, Playhead(show))
        return self._sequence

    def _give_up(self, name: str, error: Error, now: float) -> None:
        self._stop(now)
        self._unplayable = name
        if self._blank_at is not None:
            self._blank_at = min(self._blank_at, now + _LINGER_S)
        cure = "Upload it, or check `folder` and `offset` in [input.fpp]."
        self.receiver.hints.add("file", f"The player's {name[:100]!r} cannot be played. {cure} {error}", now)

    def _stop(self, now: float) -> None:
        if (sequence := self._sequence) and sequence.clock:
            self._stopped = sequence.name, sequence.clock.position_s(now), now
            if self._shown_until_s is not None:
                self._blank_at = now + _LINGER_S
        self.close()

    def _play(self, sequence: _Sequence, clock: PlayerClock, now: float) -> Step:
        position_s = clock.position_s(now)
        if position_s >= sequence.show.duration_s:
            self._stop(now)
            return Step(due=now)
        canvas, until_s = sequence.playhead.frame_at(position_s)
        due = clock.time_of(until_s) + PAST_THE_EDGE_S
        if until_s == self._shown_until_s:
            return Step(due=due)
        self._shown_until_s, self._blank_at = until_s, None
        return input_step(self.receiver, canvas, now)._replace(due=due)
