"""The earlier versions of an installation file. For site.toml they are in the folder site-history beside it.

0007.toml          what the seventh change replaced. Undo goes back to the highest number
0008.undone.toml   what an undo replaced
working.toml       the last version that a server with --fall-back could run
"""

import logging
import re
from contextlib import suppress
from pathlib import Path

from icepixel_common.userfile import read_text

from ..errors import Error
from .saving import make_folder, save_bytes, save_text

KEPT_VERSIONS = 50

_log = logging.getLogger("icepixel")


class ChangedMeanwhile(Error):
    """Somebody else has saved the file."""


def text_or_none(path: Path) -> str | None:
    try:
        return read_text(path)
    except Error:
        return None


class History:
    def __init__(self, path: Path) -> None:
        self._path = path
        self.folder = path.with_name(f"{path.stem}-history")
        self.working = self.folder / "working.toml"

    def replace(self, text: str, *, based_on: str | None = None, is_undo: bool = False) -> Path | None:
        """Save the file, unless it is no longer the text that the new one is `based_on`. Returns the old one's copy."""

        def last_look() -> None:
            if based_on is not None and text_or_none(self._path) != based_on:
                raise ChangedMeanwhile("The file is being changed by hand. Try again in a moment.")

        old = None
        with suppress(FileNotFoundError):
            old = self._path.read_bytes()
        kept = None if old is None else self.keep(old, is_undone=is_undo)
        try:
            save_text(self._path, text, last_look)
        except ChangedMeanwhile:
            if kept is not None:
                kept.unlink()
            raise
        return kept

    def keep(self, content: bytes, *, is_undone: bool = False) -> Path:
        versions = self._versions()
        ending = ".undone.toml" if is_undone else ".toml"
        copy = self.folder / f"{max(versions, default=0) + 1:04}{ending}"
        self.write(copy, content)
        for number in sorted(versions)[: 1 - KEPT_VERSIONS]:
            with suppress(OSError):
                versions[number].unlink()
        return copy

    def keep_unless_newest(self, text: str) -> None:
        """For what an edit by hand has replaced. A command such as `icepixel import` will have kept it itself."""
        if (newest := self.newest()) is None or text_or_none(newest) != text:
            try:
                self.keep(text.encode())
            except Error as error:
                _log.warning("the edit cannot be undone: %s", error)

    def newest(self) -> Path | None:
        """The one that an undo goes back to."""
        versions = {number: path for number, path in self._versions().items() if ".undone" not in path.name}
        return versions[max(versions)] if versions else None

    def write(self, copy: Path, content: bytes) -> None:
        """It is as private as the file, whose token it has."""
        make_folder(self.folder)
        save_bytes(copy, content, like=self._path if self._path.exists() else None)

    def _versions(self) -> dict[int, Path]:
        try:
            names = (re.fullmatch(r"(\d{4,9})(\.undone)?\.toml", path.name) for path in self.folder.iterdir())
            return {int(name[1]): self.folder / name[0] for name in names if name}
        except OSError:
            return {}
