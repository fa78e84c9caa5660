"""What the shows' folder holds, and how long each file is."""

import json
import logging
import os
import threading
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import NamedTuple

import pydantic

from icepixel_common.sandbox import cure
from icepixel_common.userfile import file_version, normal_name, read_text

from ...errors import Error
from ...plan.history import History
from ...plan.plan import Plan
from ...plan.player_tables import is_file_name
from ..players.player import length_of
from ..players.sequence_folder import is_show_name

#: The time of a still picture, and of a missing file whose length was never known.
USUAL_S = 10
_MOST_PROBLEMS = 5
_LENGTHS = pydantic.TypeAdapter(dict[str, pydantic.PositiveFloat], config={"allow_inf_nan": False})

_log = logging.getLogger("icepixel")


class ShowFile(NamedTuple):
    path: Path
    version: object
    size: int
    #: None for a still picture, and for a file with a problem.
    seconds: float | None
    problem: str | None = None


class Catalogue(NamedTuple):
    """It is replaced, and never changed."""

    #: By name.
    files: Mapping[str, ShowFile] = {}
    #: The lengths that the playlists' files last had.
    remembered: Mapping[str, float] = {}
    #: Why the folder cannot be read.
    problem: str | None = None

    def seconds(self, name: str) -> float:
        """A file that is missing or damaged keeps its time, so that all others keep theirs."""
        file = self.files.get(name)
        if file is not None and file.problem is None:
            return file.seconds or USUAL_S
        return self.remembered.get(name, USUAL_S)

    def problem_of(self, name: str) -> str | None:
        if name in self.files:
            return self.files[name].problem
        return self.problem or f"{name!r} is not in the shows' folder. Upload it. Until then, its time stays dark."


class Library:
    def __init__(self, plan: Plan, *, may_write: bool = True) -> None:
        self._history, self._may_write = History(plan.path), may_write
        self._lengths_path = self._history.folder / "lengths.json"
        self._lock = threading.Lock()
        try:
            self.catalogue = Catalogue(remembered=_LENGTHS.validate_json(read_text(self._lengths_path)))
        except (Error, pydantic.ValidationError):
            self.catalogue = Catalogue()
        self.scan(plan)

    def scan(self, plan: Plan) -> None:
        """Any thread may call it. Only files that have changed are read, and only a changed length is written."""
        with self._lock:
            before, folder, files, problem = self.catalogue, plan.shows_folder, {}, None
            try:
                for name in sorted(os.listdir(folder)):
                    if is_file_name(name) and is_show_name(name) and (version := file_version(folder / name)):
                        files[normal_name(name)] = _look_at(folder / name, version, before.files.get(normal_name(name)))
            except FileNotFoundError:
                pass
            except OSError as error:
                problem = f"Cannot read {folder}: {error.strerror}. {cure(folder, error, 'Check the path.')}"
            found = Catalogue(files, before.remembered, problem)
            listed = {item.file for playlist in plan.playlists.values() for item in playlist.items if not item.seconds}
            lengths = {name: found.seconds(name) for name in sorted(listed) if not found.problem_of(name)}
            if not lengths.items() <= before.remembered.items():
                found = found._replace(remembered={name: found.seconds(name) for name in sorted(listed)})
                self._remember(found.remembered)
            if found != before:
                self.catalogue = found

    def _remember(self, lengths: Mapping[str, float]) -> None:
        try:
            if self._may_write:
                self._history.write(self._lengths_path, json.dumps(lengths).encode())
        except Error as error:
            _log.warning("a file that goes missing will lose its time in the playlists: %s", error)


def _look_at(path: Path, version: object, before: ShowFile | None) -> ShowFile:
    if before is not None and (before.path, before.version) == (path, version):
        return before
    try:
        return ShowFile(path, version, os.path.getsize(path), length_of(path))
    except (Error, OSError) as error:
        return ShowFile(path, version, 0, None, str(error))


def missing_files(plan: Plan, catalogue: Catalogue, shows: Collection[str]) -> str | None:
    """What keeps files of those playlists, or those files, from being played."""
    names: set[str] = set()
    for show in shows:
        names.update([item.file for item in plan.playlists[show].items] if show in plan.playlists else [show])
    problems = list(dict.fromkeys(filter(None, map(catalogue.problem_of, sorted(names)))))
    if len(problems) > _MOST_PROBLEMS:
        problems[_MOST_PROBLEMS:] = [f"{len(problems) - _MOST_PROBLEMS} more files cannot be played."]
    return "\n".join(problems) or None
