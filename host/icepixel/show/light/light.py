"""The installation as a WLED light: what it shows between streams, and what its switch does to them."""

import math
import threading
import time

import numpy as np

from icepixel_common.userfile import beside

from ...errors import Error
from ...inputs.receiver import Receiver
from ...inputs.wled import WledReceiver
from ...plan.listeners import DEFAULT_PORTS, Web, parse_address
from ...plan.plan import Plan
from ..mixer import Mixer
from ..players.player import Canvas, open_show
from .file import LightFile, Remembered
from .painter import Painter
from .presets import Presets
from .state import State, changed

_WATCH_S = 0.025
_SCAN_EVERY_S = 1
_CLIENTS_PORT = 80


def _out_of_reach(plan: Plan) -> str | None:
    """The clients' ports are fixed."""
    if plan.inputs.wled is None or parse_address(plan.inputs.wled.listen).is_loopback:
        return None
    listeners = [("web", parse_address((plan.web or Web()).listen, DEFAULT_PORTS["web"]), _CLIENTS_PORT)]
    if plan.inputs.ddp:
        listeners += [("input.ddp", parse_address(plan.inputs.ddp.listen, DEFAULT_PORTS["ddp"]), DEFAULT_PORTS["ddp"])]
    for table, address, port in listeners:
        if address.is_loopback or address.port != port:
            return f'WLED\'s clients do not reach {address}. For them, set `listen` = "0.0.0.0:{port}" in [{table}].'
    return None


class Light:
    """Inputs of its own priority are its streams: they take its place, and it dims them.

    Lower ones wait until it is off, and higher ones know nothing of it.
    One thread calls `step`, and any may call `change`. `state` is replaced under the mixer's lock.
    """

    def __init__(self, receiver: WledReceiver, mixer: Mixer) -> None:
        self.receiver, self._mixer = receiver, mixer
        self.started, self.news = time.monotonic(), threading.Event()
        site_file, folder = receiver.plan.path, receiver.settings.folder
        self._file, self._saving = LightFile(site_file), threading.Lock()
        remembered = self._file.load()
        self.mac, self.state = remembered.mac, remembered.state or State()
        self._was_set = remembered.state is not None
        self.presets = Presets(beside(site_file, folder) if folder else None, remembered.preset_ids)
        self._painter = Painter(receiver.settings.offset)
        self._painted: tuple[object, ...] = ()
        self._picture: Canvas | None = None
        self._paint_at = self._scan_at = -math.inf
        #: Whether frames are coming, shown or not; and whether it was switched off since they began.
        self.is_streamed_to = self._is_muted = False
        self._look_around(self.started)

    @property
    def host_name(self) -> str:
        return f"icepixel-{self.mac[-6:]}.local"

    @property
    def is_in_charge(self) -> bool:
        """A fade or an idle file goes on as the file says until a client first sets something."""
        return self._was_set or self.receiver.plan.inputs.when_idle == "hold"

    @property
    def is_on(self) -> bool:
        return self.state.on

    def outranks(self, receiver: Receiver) -> bool:
        lead, state = self.receiver.settings.priority - receiver.settings.priority, self.state
        return lead >= 0 if state.lor else lead > 0 and state.on and not state.live

    def level_of(self, receiver: Receiver) -> float:
        lead = self.receiver.settings.priority - receiver.settings.priority
        if lead < 0 or (lead > 0 and not self.state.live):
            return 1
        return 0 if self._is_muted else self.state.bri / 255

    def change(self, request: object) -> None:
        """Apply a request of the JSON API, and save the result; or raise `Error`. It may wait for the disk."""
        mixer, plan = self._mixer, self.receiver.plan
        with self._saving:
            state = changed(self.state, request, [area.name for area in plan.areas], self.presets.files)
            assert isinstance(request, dict)
            if not request.keys() - {"v"}:
                return
            if state.preset not in (None, self.state.preset):
                open_show(self.presets.path_of(str(state.preset)), plan, self.receiver.settings.offset).close()
            with mixer.lock:
                now, was_on = time.monotonic(), self.state.on
                self.state, self._was_set = state, True
                self._is_muted = not state.on and (self._is_muted or was_on or request.get("on") is False)
                if request.get("live") is False:
                    self.receiver.end(now)
                    if mixer.active and mixer.active.settings.priority <= self.receiver.settings.priority:
                        mixer.release(mixer.active, now)
                self._is_muted &= mixer.active is not None
                if mixer.shows_an_input:
                    mixer.refresh(now)
            self.news.set()
            self._save(now)

    def step(self, now: float) -> float:
        mixer = self._mixer
        if now >= self._scan_at:
            self._look_around(now)
        with mixer.lock:
            self._watch_streams(now)
            state, plan, is_covered = self.state, self.receiver.plan, mixer.shows_an_input
            waits_for_a_stream = state.live and not state.lor
            if mixer.active or not self.is_in_charge or (is_covered and waits_for_a_stream):
                self._painted, self._picture = (), None
                return now + _WATCH_S
        name = state.preset if state.on and not waits_for_a_stream else None
        subject = state, plan, self.presets.versions.get(name or "")
        if subject != self._painted or now >= self._paint_at or is_covered:
            self._painted, picture = subject, np.zeros(plan.channels, np.uint8)
            if is_covered:
                self._painter.cut_to(state)
            try:
                self._paint_at = math.inf
                if not waits_for_a_stream:
                    preset = (self.presets.path_of(name), subject[2]) if name else None
                    picture, self._paint_at = self._painter.paint(state, plan, preset, now)
                self._hint("preset", None, now)
            except Error as error:
                self._painter.close()
                self._hint("preset", str(error), now)
            if is_covered or self._picture is None or not np.array_equal(picture, self._picture):
                with mixer.lock:
                    self._picture = picture
                    mixer.show_between_inputs(picture, now)
        return min(self._paint_at + 1e-4, now + _WATCH_S)

    def close(self) -> None:
        self._painter.close()

    def _watch_streams(self, now: float) -> None:
        mixer, was_streamed_to = self._mixer, self.is_streamed_to
        self.is_streamed_to = bool(mixer.active) or now - mixer.offered_at < self.receiver.plan.inputs.timeout_s
        self._is_muted &= mixer.active is not None
        if was_streamed_to and not self.is_streamed_to and self.state.lor == 1:
            self.state = self.state.model_copy(update={"lor": 0})
        ignoring = self.is_streamed_to and self.state.lor and not mixer.active
        self._hint("lor", "A client has set the live override, so streams are ignored." if ignoring else None, now)

    def _look_around(self, now: float) -> None:
        self._scan_at = now + _SCAN_EVERY_S
        # A change may be waiting for the disk, and the picture must not.
        if self._saving.acquire(blocking=False):
            try:
                self._hint("folder", self.presets.scan(), now)
                self._save(now)
            finally:
                self._saving.release()
        self._hint("listen", _out_of_reach(self.receiver.plan), now)

    def _save(self, now: float) -> None:
        try:
            state = self.state if self._was_set else None
            self._file.save(Remembered(mac=self.mac, state=state, preset_ids=self.presets.ids))
            self._hint("save", None, now)
        except Error as error:
            self._hint("save", f"The light's state will not survive a restart. {error}", now)

    def _hint(self, topic: str, sentence: str | None, now: float) -> None:
        with self._mixer.lock:
            if sentence is None:
                self.receiver.hints.drop(topic)
            else:
                self.receiver.hints.add(topic, sentence, now)
