"""The light's side of the disk: its saved state, and the folder of its presets."""

import threading

from icepixel_common.userfile import beside

from ...errors import Error
from ...inputs.hints import page_hint
from ...inputs.wled import WledReceiver
from ...plan.listeners import DEFAULT_PORTS, parse_address
from ...plan.plan import Plan
from ..standalone.library import Library
from ..standalone.take import UNFINISHED
from .file import LightFile, Remembered
from .presets import Presets
from .state import State

_SCAN_EVERY_S = 1


class Store:
    def __init__(self, receiver: WledReceiver, library: Library, now: float) -> None:
        site_file, folder = receiver.plan.path, receiver.settings.folder
        self._receiver, self._library, self._file = receiver, library, LightFile(site_file)
        #: Held by whoever saves or scans.
        self.lock = threading.Lock()
        remembered = self._file.load()
        self.mac, self.saved_state = remembered.mac, remembered.state
        self.known_segments = remembered.segments
        self.presets = Presets(beside(site_file, folder) if folder else None, remembered.preset_ids)
        self._scan_at = now
        self.step(now)

    def step(self, now: float) -> None:
        """Look at the folder if that is due, and renew the hints."""
        if now < self._scan_at:
            return
        self._scan_at = now + _SCAN_EVERY_S
        hints = self._receiver.hints
        # A change may be waiting for the disk, and the picture must not.
        if self.lock.acquire(blocking=False):
            try:
                files = (name for name in self._library.catalogue.files if UNFINISHED not in name)
                shows = [*self._receiver.plan.playlists, *files]
                hints.set("folder", self.presets.scan(shows), now)
                self.save(self.saved_state, now)  # new files have got numbers
            finally:
                self.lock.release()
        hints.set("listen", _out_of_reach(self._receiver.plan), now)

    def save(self, state: State | None, now: float) -> None:
        """The caller holds `lock`. A failure is a hint, since the light works all the same."""
        self.saved_state, problem = state, None
        try:
            self._file.save(
                Remembered(mac=self.mac, state=state, preset_ids=self.presets.ids, segments=self.known_segments)
            )
        except Error as error:
            problem = f"The light's state will not survive a restart. {error}"
        self._receiver.hints.set("save", problem, now)


def _out_of_reach(plan: Plan) -> str | None:
    """The clients' ports are fixed."""
    if plan.inputs.wled is None or parse_address(plan.inputs.wled.listen).is_loopback:
        return None
    if (hint := page_hint(plan, "WLED's clients")) or plan.inputs.ddp is None:
        return hint
    port = DEFAULT_PORTS["ddp"]
    address = parse_address(plan.inputs.ddp.listen, port)
    if address.port == port and not address.is_loopback:
        return None
    return f'WLED\'s clients do not reach {address}. For them, set `listen` = "0.0.0.0:{port}" in [input.ddp].'
