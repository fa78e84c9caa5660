"""The files of the light's own folder as WLED presets, and the playlists and files of the shows' folder."""

import time
from collections import Counter
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from icepixel_common.sandbox import cure
from icepixel_common.userfile import file_version

from ...plan.player_tables import SHOW_SUFFIXES, is_file_name
from ..players.sequence_folder import is_show_name

#: WLED's limit.
MAX_PRESETS = 250


class Presets:
    """A file keeps its ID while others come and go, since automations refer to it. One thread at a time may `scan`."""

    def __init__(self, folder: Path | None, ids: Mapping[str, int]) -> None:
        self._folder = folder
        #: Also those of files that are gone, until their numbers are needed.
        self.ids = dict(ids)
        #: The names of the files that are there, by ID.
        self.files: dict[int, str] = {}
        #: When that last changed, in Unix time. Clients fetch the list again when this differs.
        self.changed_at = int(time.time())
        #: Those of the own folder's files.
        self.versions: dict[str, tuple[int, int, int]] = {}

    @property
    def titles(self) -> dict[int, str]:
        """The names without their endings, where that leaves them different."""
        stems = {number: (Path(name).stem if is_file_name(name) else name, name) for number, name in self.files.items()}
        uses = Counter(stem.lower() for stem, _ in stems.values())
        return {number: stem if uses[stem.lower()] == 1 else name for number, (stem, name) in stems.items()}

    def path_of(self, name: str) -> Path | None:
        """None unless it is in the light's own folder."""
        return self._folder / name if self._folder and name in self.versions else None

    def rename(self, renamed: Mapping[str, str]) -> None:
        """By old name, the new one. The next scan lists them."""
        self.ids = {renamed.get(name, name): n for name, n in self.ids.items() if name not in renamed.values()}

    def scan(self, shows: Collection[str] = ()) -> str | None:
        """`shows` has the names of the other presets. Returns what is wrong, if anything is."""
        versions, problem = {}, None
        try:
            for path in sorted(self._folder.iterdir()) if self._folder else []:
                if path.suffix.lower() in SHOW_SUFFIXES and is_show_name(path.name):
                    with suppress(OSError):
                        if path.is_file() and (version := file_version(path)):
                            versions[path.name] = version
        except OSError as error:
            advice = cure(self._folder or Path(), error, "Check `folder` in [input.wled].")
            problem = f"Cannot read {self._folder}: {error.strerror}. {advice}"
        names = dict.fromkeys([*versions, *shows])
        newcomers = [name for name in names if name not in self.ids]
        unused = sorted(set(range(1, MAX_PRESETS + 1)) - set(self.ids.values()))
        spare = unused + [number for name, number in self.ids.items() if name not in names]
        given = dict(zip(newcomers, spare, strict=False))
        self.ids = {name: number for name, number in self.ids.items() if number not in given.values()} | given
        if len(newcomers) > len(spare):
            problem = f"WLED's clients take only {MAX_PRESETS} presets. Move the other files out of `folder`."
        files = {self.ids[name]: name for name in names if name in self.ids}
        self.versions = versions
        if files != self.files:
            self.files, self.changed_at = files, max(int(time.time()), self.changed_at + 1)
        return problem
