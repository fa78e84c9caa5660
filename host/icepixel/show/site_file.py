"""The installation file of a running server: edits from the page, edits by hand, and trials that are not saved."""

import logging
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, NamedTuple

from icepixel_common.userfile import TomlFile, file_version

from ..errors import Error
from ..plan.draft import Draft
from ..plan.editing import Edit
from ..plan.history import ChangedMeanwhile, History, text_or_none
from ..plan.listeners import Web
from ..plan.loader import load_plan
from ..plan.plan import Plan
from ..plan.references import check_new_paths, without_missing_files
from ..plan.refitting import refitted
from ..plan.wording import differences
from .fall_back import FallBack, for_the_page
from .mixer import Mixer
from .trial import Trial, TrialRequest

_LOOK_EVERY_S = 0.25
#: While no version of the file can be run, its cause may go by itself: a network or a disk may come late.
_RETRY_S = 10
_ATTEMPTS = 5

#: May raise `Error` to refuse a plan.
Check = Callable[[Plan], None]

_log = logging.getLogger("icepixel")


class Report(NamedTuple):
    """Of the last change, for the page."""

    changes: Sequence[str] = ()
    notes: Sequence[str] = ()
    can_undo: bool = False
    #: The program that has made it, if the user has not seen it happen.
    by: str | None = None


class SiteFile:
    """It writes the settings' layers `file` and `trial`, one change at a time."""

    def __init__(
        self, mixer: Mixer, apply_plan: Callable[[Plan, Trial | None], None], fall_back: FallBack | None
    ) -> None:
        """`apply_plan` makes the server follow a plan, or raises `Error` and leaves it as it was."""
        self._mixer, self._apply_to_show, self._fall_back = mixer, apply_plan, fall_back
        self._move_page: Callable[[Web], None] | None = None
        self._lock = threading.Lock()
        self._history = History(self.plan.path)
        #: What is wrong with the file as it is now.
        self.problem = fall_back.problem if fall_back else None
        self.report = self._report_since_newest()
        #: The file's version at the last look, the one that was last read, and when that was.
        self._seen: object = None
        self._read: tuple[object, float] = None, 0

    @property
    def plan(self) -> Plan:
        """The last version that could be used."""
        return self._mixer.settings.file

    @property
    def working_text(self) -> str:
        return self._text_of(self.plan)

    def let_page_follow(self, follow: Callable[[Web], None] | None) -> None:
        """`follow` is called with each new [web], and may raise `Error` to refuse it."""
        with self._lock:
            self._move_page = follow

    def save(self, edit: Edit, check: Check = lambda plan: None) -> None:
        """Change the file and the running installation, or neither. It ends a trial, which has served its purpose."""
        self.save_draft(lambda text: refitted(self.plan.path, text, edit(text)), check)

    def save_draft(self, make: Callable[[str], Draft], check: Check = lambda plan: None, by: str | None = None) -> None:
        """As `save`, for a change that brings its own shapes."""

        def from_sound_file(text: str | None) -> Draft:
            before = self._sound_data(text)
            draft = make(text or "")
            check_new_paths(self.plan.path, before, TomlFile(self.plan.path, draft.text).data)
            return draft

        with self._lock:
            before = self.plan
            self._commit(from_sound_file, check)
            if self.plan is not before:
                self.report = self.report._replace(by=by)

    def replace(self, draft: Draft, check: Check) -> None:
        """Whatever the file is now."""
        with self._lock:
            self._commit(lambda text: draft, check)

    def drop_missing_files(self, check: Check) -> None:
        """The way out for a file whose shapes are gone, and whose earlier versions need them too."""
        with self._lock:
            self._commit(lambda text: Draft(without_missing_files(self.plan.path, text or "")), check)

    def undo(self, check: Check) -> None:
        """An edit by hand that is not in use is the last change. What is taken back stays in the history."""
        with self._lock:
            version, text = None, self.working_text
            if text == text_or_none(self.plan.path):
                if (version := self._history.newest()) is None:
                    raise Error("There is no earlier version to go back to.")
                text = TomlFile(version).text
            self._commit(lambda now: Draft(text), check, is_undo=True)
            if version is not None:
                with suppress(OSError):
                    version.unlink()
            self.report = self._report_since_newest()

    def preview(self, edit: Edit) -> tuple[Plan, Sequence[str]]:
        """What `save` would make of it, and its notes."""
        before = self.plan
        draft = refitted(before.path, before.text, edit(before.text))
        check_new_paths(before.path, before.data, TomlFile(before.path, draft.text).data)
        return draft.load(before.path), draft.notes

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
        version, (read, read_at) = file_version(self.plan.path) or "missing", self._read
        # An editor may be half way through writing it, so it must have stayed the same for two looks.
        if version == self._seen and (version != read or (self.plan.is_stand_in and now - read_at > _RETRY_S)):
            self._read = version, now
            self._take_up()
        self._seen = version
        return now + _LOOK_EVERY_S

    def _text_of(self, plan: Plan) -> str:
        return (text_or_none(self._history.working) or "") if plan.is_stand_in else plan.text

    def _apply_plan(self, plan: Plan, trial: Trial | None) -> None:
        with ExitStack() as undo:
            if self._move_page is not None and plan.web != self.plan.web:
                self._move_page(plan.web or Web())
                undo.callback(self._move_page, self.plan.web or Web())
            self._apply_to_show(plan, trial)
            undo.pop_all()

    def _commit(self, make: Callable[[str | None], Draft], check: Check, *, is_undo: bool = False) -> None:
        """If the file is saved by hand meanwhile, the change is made again on top of that."""
        before = self.plan
        try:
            for attempts_left in reversed(range(_ATTEMPTS)):
                draft = make(text := text_or_none(before.path))
                check(plan := draft.load(before.path))
                if plan.text == self.plan.text:
                    self._mixer.set_trial(None, time.monotonic())
                else:
                    self._apply_plan(plan, None)
                try:
                    if plan.text != text:
                        draft.write_files(plan.path)
                        self._history.replace(plan.text, based_on=text, is_undo=is_undo)
                    break
                except ChangedMeanwhile:
                    if not attempts_left:
                        raise
        except Error:
            if self.plan is not before:
                self._apply_plan(before, None)
            raise
        self._has_worked(before, draft.notes)

    def _take_up(self) -> None:
        with self._lock:
            before = self.plan
            try:
                if (text := TomlFile(before.path).text) != before.text:
                    self._apply_plan(load_plan(before.path, text), self._trial_on(text))
                    _log.info("%s has changed, and is in use", before.path)
                    if (old_text := self._text_of(before)) != text:
                        self._history.keep_unless_newest(old_text)
            except Error as error:
                if (problem := for_the_page(error, before)) != self.problem:
                    _log.warning("the show goes on as it was, because the file cannot be used:\n%s", problem)
                self.problem = problem
                return
            self._has_worked(before)

    def _has_worked(self, before: Plan, notes: Sequence[str] = ()) -> None:
        self.problem = None
        if before.is_stand_in:
            self.report = self._report_since_newest()._replace(notes=notes)
        elif self.plan is not before:
            self.report = Report(differences(before.data, self.plan.data), notes, self._history.newest() is not None)
        if self._fall_back is not None:
            self._fall_back.remember(self.plan)

    def _report_since_newest(self) -> Report:
        if (newest := self._history.newest()) is None or self.plan.is_stand_in:
            return Report()
        try:
            return Report(differences(TomlFile(newest).data, self.plan.data), can_undo=True)
        except (Error, LookupError, TypeError):  # that version had mistakes
            return Report(can_undo=True)

    def _sound_data(self, text: str | None) -> Mapping[str, Any]:
        """Edits count on a file without mistakes."""
        if text == self.plan.text:
            return self.plan.data
        try:
            return load_plan(self.plan.path, text).data
        except Error as error:
            problem = for_the_page(error, self.plan)
            raise Error(f"The file has a mistake that was made by hand. Mend or undo that first.\n{problem}") from None

    def _trial_on(self, text: str) -> Trial | None:
        """The running trial goes on with the edited file, if it still fits."""
        if (trial := self._mixer.settings.trial) is None:
            return None
        try:
            return trial._replace(plan=self._trial_plan(text, trial.request))
        except Error:
            return None

    def _trial_plan(self, text: str, request: TrialRequest) -> Plan:
        # A trial drops the strip's shape, so it brings no path.
        return replace(load_plan(self.plan.path, request.edit(text)), is_trial=True)
