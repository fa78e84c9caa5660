"""The installation file of a running server: edits from the page, edits by hand, and trials that are not saved."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from icepixel_common.userfile import TomlFile, file_version

from ..errors import Error
from ..plan.editing import Edit
from ..plan.loader import load_plan
from ..plan.plan import Plan
from ..plan.saving import save_text

_LOOK_EVERY_S = 0.25

_log = logging.getLogger("icepixel")


class SiteFile:
    def __init__(self, plan: Plan, run: Callable[[Plan], None]) -> None:
        """`run` makes the server follow a plan, or raises `Error` and leaves it as it was."""
        #: The last version that could be used.
        self.plan = plan
        #: What is wrong with the file as it is now.
        self.problem: str | None = None
        self._run, self._lock = run, threading.Lock()
        self._trial_ends = math.inf
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="icepixel-site-file", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def save(self, edit: Edit) -> None:
        """Change the file and the running installation, or neither."""
        with self._lock:
            before, text = self.plan, TomlFile(self.plan.path).text
            self._use(plan := self._edited(text, edit))
            try:
                if plan.text != text:
                    save_text(plan.path, plan.text)
            except Error:
                self._use(before)
                raise
            self.problem = None

    def try_out(self, edit: Edit, seconds: float) -> Plan:
        """Run with an edit for that long, or until the next one."""
        with self._lock:
            self._run(plan := self._edited(self.plan.text, edit))
            self._trial_ends = time.monotonic() + seconds
            return plan

    def end_trial(self) -> None:
        with self._lock:
            if self._trial_ends != math.inf:
                self._trial_ends = math.inf
                self._run(self.plan)

    def _edited(self, text: str, edit: Edit) -> Plan:
        if text != self.plan.text:
            load_plan(self.plan.path, text)  # edits count on a file without mistakes
        try:
            return load_plan(self.plan.path, edit(text))
        except Error as error:
            # The numbers are those of lines that will never be written.
            raise Error(re.sub(rf"(?m)^{re.escape(str(self.plan.path))}:(\d+:)? ", "", str(error))) from error

    def _use(self, plan: Plan) -> None:
        # First, so that a page which sees the new layout also gets the new file.
        before, self.plan = self.plan, plan
        try:
            self._run(plan)
        except Error:
            self.plan = before
            raise
        self._trial_ends = math.inf

    def _follow(self) -> None:
        taken = last = None
        while not self._stop.wait(_LOOK_EVERY_S):
            if time.monotonic() >= self._trial_ends:
                with suppress(Error):  # the server is stopping
                    self.end_trial()
            version = file_version(self.plan.path) or ()  # a missing file is reported too
            # Not until it has stayed the same for two looks: an editor may be half way through writing it.
            if version == last != taken:
                taken = version
                self._take_up()
            last = version

    def _take_up(self) -> None:
        with self._lock:
            try:
                if (text := TomlFile(self.plan.path).text) != self.plan.text:
                    self._use(load_plan(self.plan.path, text))
                    _log.info("%s has changed, and is in use", self.plan.path)
                self.problem = None
            except Error as error:
                self.problem = str(error)
                _log.warning("the show goes on as it was, because the file cannot be used:\n%s", error)
