"""Takes files into the shows' folder. For the FPP remote, they come from the network without credentials."""

import os
import re
import sys
import tempfile
import time
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from icepixel_common.sandbox import cure
from icepixel_common.userfile import normal_name

from ...errors import Error
from ...plan.bundle import PART_PREFIX, check_room
from .fseq import Fseq
from .images import Animation
from .packer import Packer

#: A quarter of an hour on twenty boards.
MAX_UPLOAD_BYTES = 32 * 2**30
#: These bound the time that checking a small file with great claims can take.
_MAX_FRAMES, _MAX_UNPACKED_BYTES = 2_000_000, MAX_UPLOAD_BYTES
_MAX_NAME_BYTES = 255
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|^(con|prn|aux|nul|com\d|lpt\d) *\.', re.IGNORECASE)
_ABANDONED_S = 600


def is_show_name(name: str) -> bool:
    """Any that a file can have, but for those of unfinished uploads and of macOS's companion files."""
    has_controls = any(unicodedata.category(character) in ("Cc", "Cs") for character in name)
    is_plain = not (has_controls or re.search(r"[/\\]", name) or name.strip().startswith((PART_PREFIX, "._")))
    return is_plain and len(normal_name(name).encode()) <= _MAX_NAME_BYTES


class TooLarge(Error):
    """The file is beyond a limit."""


class Upload:
    """A file on its way in, under a hidden name until it is whole and checked."""

    def __init__(self, file: IO[bytes], target: Path, size: int) -> None:
        self._file, self._target, self._left = file, target, size
        self._packer = Packer(file, size)
        #: Any thread may set it, to have `finish` give up.
        self.cancelled = False

    def write(self, data: bytes) -> None:
        self._left -= len(data)
        if self._left < 0:
            raise TooLarge("The file is longer than was announced.")
        # Again for each piece, since others may be filling the disk too.
        check_room(self._target.parent, len(data))
        self._packer.write(data)

    def finish(self) -> None:
        if self._left:
            raise Error("The file is shorter than was announced.")
        self._file.flush()
        os.fsync(self._file.fileno())
        if self._target.suffix.lower() == ".fseq":
            self._check_sequence()
        else:
            Animation(self._file, self._target.name)
        self._file.close()
        os.chmod(self._file.name, 0o644)
        os.replace(self._file.name, self._target)

    def _check_sequence(self) -> None:
        sequence = Fseq(self._file, self._target.name)
        if sequence.frames > _MAX_FRAMES or sequence.frames * sequence.channels > _MAX_UNPACKED_BYTES:
            raise TooLarge(f"A sequence may have {_MAX_FRAMES:,} frames, and {_MAX_UNPACKED_BYTES >> 30} GiB unpacked.")
        for _ in sequence.read():
            if self.cancelled:
                raise Error("The upload was cancelled.")


class SequenceFolder:
    def __init__(self, path: Path, suffixes: tuple[str, ...] = (".fseq",)) -> None:
        self._path, self._suffixes = path, suffixes

    def path_of(self, name: str) -> Path:
        """Where a sequence is kept. Whatever could lead out of the folder is refused."""
        if not is_show_name(name) or not normal_name(name)[1:].lower().endswith(self._suffixes):
            raise Error(f"A show needs a plain file name that ends in {', '.join(self._suffixes)}.")
        if sys.platform == "win32" and _NOT_ON_WINDOWS.search(name):
            raise Error("Windows allows no such file name. Rename the sequence.")
        # One that was copied here by hand has the very name that it has on the player.
        return self._path / (name if os.path.isfile(self._path / name) else normal_name(name))

    @contextmanager
    def receiving(self, name: str, size: int) -> Iterator[Upload]:
        """Unless the upload is finished, nothing of it stays."""
        target = self.path_of(name)
        if size > MAX_UPLOAD_BYTES:
            raise TooLarge(f"A sequence may have {MAX_UPLOAD_BYTES >> 30} GiB at most.")
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            self._remove_abandoned()
            check_room(self._path, 0)  # how much it takes once it is compressed is not known
            file = tempfile.NamedTemporaryFile(dir=self._path, prefix=PART_PREFIX, delete=False)  # noqa: SIM115
            try:
                with file:
                    yield Upload(file, target, size)
            finally:
                Path(file.name).unlink(missing_ok=True)
        except OSError as error:
            advice = cure(self._path, error, "Check `folder`.")
            raise Error(f"Cannot store {target.name} in {self._path}: {error.strerror}. {advice}") from error

    def _remove_abandoned(self) -> None:
        """Those that a power cut left."""
        for part in self._path.glob(f"{PART_PREFIX}*"):
            with suppress(OSError):
                if time.time() - part.stat().st_mtime > _ABANDONED_S:
                    part.unlink()
