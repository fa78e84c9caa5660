"""The installation file of a running server: edits from the page, edits by hand, and trials that are not saved."""

import logging
import re
import threading
import time
from collections.abc import Callable
from dataclasses import replace

from icepixel_common.userfile import TomlFile, file_version

from ..errors import Error
from ..plan.editing import Edit
from ..plan.loader import load_plan
from ..plan.plan import Plan
from ..plan.saving import save_text
from .mixer import Mixer
from .trial import Trial, TrialRequest

_LOOK_EVERY_S = 0.25

_log = logging.getLogger("icepixel")


class SiteFile:
    """It writes the settings' layers `file` and `trial`, one change at a time."""

    def __init__(self, mixer: Mixer, apply_plan: Callable[[Plan, Trial | None], None]) -> None:
        """`apply_plan` makes the server follow a plan, or raises `Error` and leaves it as it was."""
        self._mixer, self._apply_plan = mixer, apply_plan
        self._lock = threading.Lock()
        #: What is wrong with the file as it is now.
        self.problem: str | None = None
        #: The file's version at the last look, and the one that was last read.
        self._seen: object = None
        self._read: object = None

    @property
    def plan(self) -> Plan:
        """The last version that could be used."""
        return self._mixer.settings.file

    def save(self, edit: Edit) -> None:
        """Change the file and the running installation, or neither. It ends a trial, which has served its purpose."""
        with self._lock:
            before, text = self.plan, TomlFile(self.plan.path).text
            if text != before.text:
                load_plan(before.path, text)  # edits count on a file without mistakes
            plan = self._edited(text, edit)
            if plan.text == before.text:
                self._mixer.set_trial(None, time.monotonic())
            else:
                self._apply_plan(plan, None)
            try:
                if plan.text != text:
                    save_text(plan.path, plan.text)
            except Error:
                self._apply_plan(before, None)
                raise
            self.problem = None

    def try_out(self, request: TrialRequest, lease_s: float) -> None:
        """Start a trial. The same request again only renews its lease."""
        with self._lock:
            trial = self._mixer.settings.trial
            # The colour is painted, and so is no part of the plan.
            if trial is not None and trial.request._replace(colour=request.colour) == request:
                plan = trial.plan
            else:
                plan = self._trial_plan(self.plan.text, request)
            now = time.monotonic()
            self._mixer.set_trial(Trial(request, plan, now + lease_s), now)

    def end_trial(self) -> None:
        with self._lock:
            self._mixer.set_trial(None, time.monotonic())

    def step(self, now: float) -> float:
        """Look for an edit by hand."""
        version = file_version(self.plan.path) or "missing"
        # An editor may be half way through writing it, so it must have stayed the same for two looks.
        if version == self._seen and version != self._read:
            self._read = version
            self._take_up()
        self._seen = version
        return now + _LOOK_EVERY_S

    def _take_up(self) -> None:
        with self._lock:
            try:
                if (text := TomlFile(self.plan.path).text) != self.plan.text:
                    self._apply_plan(load_plan(self.plan.path, text), self._trial_on(text))
                    _log.info("%s has changed, and is in use", self.plan.path)
                self.problem = None
            except Error as error:
                self.problem = str(error)
                _log.warning("the show goes on as it was, because the file cannot be used:\n%s", error)

    def _trial_on(self, text: str) -> Trial | None:
        """The running trial goes on with the edited file, if it still fits."""
        if (trial := self._mixer.settings.trial) is None:
            return None
        try:
            return trial._replace(plan=self._trial_plan(text, trial.request))
        except Error:
            return None

    def _trial_plan(self, text: str, request: TrialRequest) -> Plan:
        return replace(self._edited(text, request.edit), is_trial=True)

    def _edited(self, text: str, edit: Edit) -> Plan:
        try:
            return load_plan(self.plan.path, edit(text))
        except Error as error:
            # The numbers are those of lines that will never be written.
            raise Error(re.sub(rf"(?m)^{re.escape(str(self.plan.path))}:(\d+:)? ", "", str(error))) from error
