"""Loops the idle file while no input sends."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress

from icepixel_common.userfile import beside, file_version

from ...errors import Error
from ...plan.plan import Plan
from .player import Canvas, Show, open_show, play

_LOOK_EVERY_S = 0.5

_log = logging.getLogger("icepixel")


class _Replaced(Exception):
    pass


def _open(plan: Plan) -> Show:
    return open_show(beside(plan.path, str(plan.inputs.file)), plan, plan.inputs.file_offset)


def check_idle_file(plan: Plan) -> None:
    """So that a bad one stops a start or an edit, instead of being logged."""
    if plan.inputs.when_idle == "play":
        _open(plan).close()


def _version(plan: Plan) -> tuple[int, ...] | None:
    return file_version(beside(plan.path, str(plan.inputs.file)))


def loop_idle_file(plan: Plan, emit: Callable[[Canvas], None], stop: threading.Event) -> None:
    """Play until `stop`. A new version of the file starts at once, and one that cannot be played is waited for."""
    reported, look_at = None, 0.0

    def show(canvas: Canvas, position_s: float) -> None:
        nonlocal look_at
        if time.monotonic() >= look_at:
            look_at = time.monotonic() + _LOOK_EVERY_S
            if _version(plan) not in (version, None):
                raise _Replaced
        emit(canvas)

    while not stop.is_set():
        version = _version(plan)
        try:
            with suppress(_Replaced), closing(_open(plan)) as file:
                play(file, show, stop, loop=True)
            reported = None
        except (Error, OSError) as error:
            if str(error) != reported:
                _log.warning("%s", reported := str(error))
            stop.wait(_LOOK_EVERY_S)
