"""`serve --fall-back`: what runs if the installation file cannot."""

import logging
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import tomlkit

from icepixel_common.userfile import Mistakes, TomlFile

from ..errors import Error
from ..plan.history import History, text_or_none
from ..plan.loader import load_plan
from ..plan.plan import Plan
from ..plan.references import references
from ..plan.wording import with_names

T = TypeVar("T")

_log = logging.getLogger("icepixel")


class FallBack:
    def __init__(self, path: Path) -> None:
        self._path, self._history = path, History(path.absolute())
        self._text = text_or_none(self._history.working)
        #: Why the file itself was not run.
        self.problem: str | None = None

    @property
    def has_copy(self) -> bool:
        return self._text is not None

    def start(self, run: Callable[[Plan], T]) -> T:
        """`run` the file, or else the last version that worked, or else only that one's boards and page."""
        try:
            plan = load_plan(self._path)
            if self._text not in (None, plan.text):  # it was edited while nothing ran
                self._history.keep_unless_newest(self._text or "")
            return run(plan)
        except Error as error:
            if self._text is None:
                raise
            stand_in = _stand_in(self._path, self._text)
            self.problem = for_the_page(error, stand_in)
        _log.error("the file cannot be used:\n%s", self.problem)
        try:
            running = run(load_plan(self._path, self._text))
        except Error as error:
            _log.error(
                "nor can its last version that worked, so no strip is driven:\n%s", for_the_page(error, stand_in)
            )
            return run(stand_in)
        _log.warning("running its last version that worked, %s", self._history.working)
        return running

    def remember(self, plan: Plan) -> None:
        if plan.text == self._text or plan.is_stand_in:
            return
        try:
            self._history.write(self._history.working, plan.text.encode())
            self._text = plan.text
        except Error as error:
            _log.warning("there will be nothing to fall back on: %s", error)


def for_the_page(error: Error, plan: Plan) -> str:
    """With tables by their names. A slip may have moved the token to where a message quotes it."""
    text = with_names(str(error), error.data) if isinstance(error, Mistakes) else str(error)
    token = plan.web.token if plan.web else None
    return text.replace(token, "…") if token else text


def _stand_in(path: Path, text: str) -> Plan:
    """It refers to no other file, and its one input takes whichever port is free."""
    data = TomlFile(path, text).data
    with_rigs = {reference.table for reference in references(data)}
    boards = [
        board | ({"url": "model://"} if ("board", index) in with_rigs else {})
        for index, board in enumerate(data.get("board", []))
    ]
    tables = {"board": boards, "input": {"ddp": {"listen": "127.0.0.1:0"}}} | {k: data[k] for k in ["web"] if k in data}
    return replace(load_plan(path, tomlkit.dumps(tables)), is_stand_in=True)
