"""The installation as a WLED light: what it shows between streams, and what its switch does to them."""

import math
import re
import threading
from typing import NamedTuple

import numpy as np

from ...errors import Error
from ...inputs.wled import WledReceiver
from ...plan.listeners import INPUT_NAMES
from ...plan.plan import Plan
from ...plan.refitting import renamed_playlists
from ..source import NO_CLAIM, OnAir, Picture, Source, Step
from ..standalone.library import Library
from .claim import light_claim
from .painter import Painter
from .preset_player import PresetPlayer
from .segments import Segments
from .state import State, changed
from .store import Store

#: Nothing wakes it for a stream that it ignores, so it looks this often.
_WATCH_S = 0.05
_RETRY_S = 0.5
_UNSET = State()


class _Painted(NamedTuple):
    """The light's last picture, what it was made from, and when it changes by itself."""

    picture: Picture | None
    plan: Plan
    state: State | None = None
    preset_version: object = None
    due: float = -math.inf


class Light(Source):
    """One thread at a time calls `step`, and any may call `change`."""

    name = "light"

    def __init__(
        self, receiver: WledReceiver, library: Library, now: float, predecessor: "Light | None" = None
    ) -> None:
        """`predecessor` is the light from before an edit of [input.wled]. It has what no file keeps, such as `lor`."""
        super().__init__()
        self.receiver = receiver
        self.started: float = predecessor.started if predecessor else now
        self.store = Store(receiver, library, now)
        #: For the two below. It is never held while waiting for the disk.
        self._lock = threading.Lock()
        #: None until a client has set something.
        self._state: State | None = predecessor._state if predecessor else self.store.saved_state  # noqa: SLF001
        #: Whether it was switched off during the stream that is showing.
        self._is_muted: bool = predecessor._is_muted if predecessor else False  # noqa: SLF001
        #: Whether frames are coming, shown or not.
        self.is_streamed_to = False
        offset = receiver.settings.offset if receiver.settings.has_offset else None
        self._painter, self._preset_player = Painter(), PresetPlayer(self.store.presets, library, offset)
        known = predecessor.segments.known if predecessor else self.store.known_segments
        self.segments: Segments = Segments(receiver.plan, known)
        self._take_segments(self.segments)
        self.store.save(self.store.saved_state, now)
        self._painted = _Painted(None, receiver.plan)

    @property
    def state(self) -> State:
        return self._state or _UNSET

    @property
    def host_name(self) -> str:
        return f"icepixel-{self.store.mac[-6:]}.local"

    def change(self, request: object, now: float) -> None:
        """Apply a request of the JSON API, and save the result; or raise `Error`. It may wait for the disk."""
        with self.store.lock:
            before = self.state
            state = self._changed(before, request)
            assert isinstance(request, dict)
            if not request.keys() - {"v"}:
                return
            with self._lock:
                self._state = state
                self._is_muted = not state.on and (self._is_muted or before.on or request.get("on") is False)
            self.wakeup.set()
            self.store.save(state.to_be_saved(), now)

    def step(self, now: float, on_air: OnAir) -> Step:
        if on_air.plan is not self.segments.plan:
            self._follow_playlists(renamed_playlists(self.segments.plan.data, on_air.plan.data))
            self._take_segments(Segments(on_air.plan, self.segments.known))
        self.store.step(now)
        with self._lock:
            self._watch_streams(now, on_air)
            was_set, state, is_muted = self._state is not None, self.state, self._is_muted
        # A fade or an idle file goes on as the file says, until a client first sets something.
        if not was_set and on_air.plan.inputs.when_idle != "hold":
            return Step(NO_CLAIM, due=now + _WATCH_S)

        claim = light_claim(state, is_muted, self.receiver.settings.priority, on_air.plan.inputs)
        keeps_a_stream = state.live and not state.lor and on_air.picture and on_air.picture.input
        if on_air.winner != self.name or keeps_a_stream:
            return Step(claim, due=now + _WATCH_S)
        picture = self._new_picture(state, now, on_air)
        return Step(claim, picture, min(self._painted.due, now + _WATCH_S))

    def close(self) -> None:
        self._preset_player.close()

    def _changed(self, before: State, request: object) -> State:
        """A step through the presets passes over those that cannot be played."""
        presets = dict(self.store.presets.files)
        while True:
            state = changed(before, request, self.segments, presets)
            try:
                if state.preset is not None and state.preset != before.preset:
                    self._preset_player.check(state.preset, self.receiver.plan)
                return state
            except Error:
                if not (isinstance(request, dict) and re.search("[~r]", str(request["ps"]))):
                    raise
                presets = {number: name for number, name in presets.items() if name != state.preset}

    def _follow_playlists(self, renamed: dict[str, str]) -> None:
        """One that has a new name keeps its preset's number, and plays on."""
        self.store.presets.rename(renamed)
        with self._lock:
            if self._state is not None and self._state.preset in renamed:
                self._state = self._state.model_copy(update={"preset": renamed[self._state.preset]})
                self.store.saved_state = self._state.to_be_saved()

    def _take_segments(self, segments: Segments) -> None:
        """One that has a new name keeps its colours. The store saves both at its next look."""
        with self._lock:
            if self._state is not None and segments.renamed:
                kept = {new: self._state.segment(old) for new, old in segments.renamed.items()}
                self.store.saved_state = self._state = self._state.model_copy(
                    update={"segments": self._state.segments | kept}
                )
            self.segments, self.store.known_segments = segments, segments.known

    def _watch_streams(self, now: float, on_air: OnAir) -> None:
        was_streamed_to, shows_an_input = self.is_streamed_to, on_air.winner in INPUT_NAMES
        self.is_streamed_to = shows_an_input or now - on_air.last_frame_at < on_air.plan.inputs.timeout_s
        if not shows_an_input:
            self._is_muted = False
        if was_streamed_to and not self.is_streamed_to and self.state.lor == 1:
            self._state = self.state.model_copy(update={"lor": 0})
        is_ignoring = self.is_streamed_to and self.state.lor and not shows_an_input
        sentence = "A client has set the live override, so streams are ignored."
        self.receiver.hints.set("lor", sentence if is_ignoring else None, now)

    def _new_picture(self, state: State, now: float, on_air: OnAir) -> Picture | None:
        """None if the one on air is still right."""
        plan, last = on_air.plan, self._painted
        version = self.store.presets.versions.get(state.preset or "")
        was_covered = on_air.picture is not last.picture
        if (
            not was_covered
            and now < last.due
            and (plan, state, version) == (last.plan, last.state, last.preset_version)
        ):
            return None
        if was_covered or (plan is not last.plan and _layout(plan) != _layout(last.plan)):
            self._painter.cut_to(state)

        picture, due = self._paint(state, plan, now)
        if not was_covered and last.picture and np.array_equal(picture.canvas, last.picture.canvas):
            self._painted = _Painted(last.picture, plan, state, version, due)
            return None
        self._painted = _Painted(picture, plan, state, version, due)
        return picture

    def _paint(self, state: State, plan: Plan, now: float) -> tuple[Picture, float]:
        """It is dark while it waits for a client's stream, and if its preset cannot be played."""
        canvas, due, problem = np.zeros(plan.channels, np.uint8), math.inf, None
        played = None
        try:
            if state.lor or not state.live:
                if state.on and state.preset:
                    played, due, problem = self._preset_player.frame(state.preset, plan, now)
                else:
                    self._preset_player.close()
                canvas, changes_at = self._painter.paint(state, self.segments, played, now)
                due = min(due, changes_at)
        except Error as error:
            self._preset_player.close()
            problem, due = str(error), now + _RETRY_S
        self.receiver.hints.set("preset", problem, now)
        return Picture(canvas), due


def _layout(plan: Plan) -> list[tuple[str, int, int]]:
    return [(area.name, area.start, area.stop) for area in plan.areas]
