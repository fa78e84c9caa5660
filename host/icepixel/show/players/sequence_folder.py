"""The folder of an FPP remote. Names and files come from the network, without credentials."""

import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from icepixel_common.userfile import beside, normal_name

from ...errors import Error
from .fseq import Fseq

MAX_UPLOAD_BYTES = 2 * 2**30
#: An upload leaves at least this much of the disk free.
RESERVE_BYTES = 256 * 2**20
#: These bound the time that checking a small file with great claims can take.
_MAX_FRAMES, _MAX_UNPACKED_BYTES = 2_000_000, 32 * 2**30
_MAX_NAME_BYTES = 255
_NOT_ON_WINDOWS = re.compile(r'[<>:"|?*]|^(con|prn|aux|nul|com\d|lpt\d) *\.', re.IGNORECASE)
_PART_PREFIX = ".upload-"
_ABANDONED_S = 600


class NoRoom(Error):
    """The disk is too full."""


class TooLarge(Error):
    """The file is beyond a limit."""


class Upload:
    """A file on its way in, under a hidden name until it is whole and checked."""

    def __init__(self, file: IO[bytes], target: Path, size: int) -> None:
        self._file, self._target, self._left = file, target, size
        #: Any thread may set it, to have `finish` give up.
        self.cancelled = False

    def write(self, data: bytes) -> None:
        self._left -= len(data)
        if self._left < 0:
            raise TooLarge("The file is longer than was announced.")
        # Again for each piece, since others may be filling the disk too.
        _check_room(self._target.parent, len(data))
        self._file.write(data)

    def finish(self) -> None:
        if self._left:
            raise Error("The file is shorter than was announced.")
        self._file.flush()
        os.fsync(self._file.fileno())
        sequence = Fseq(self._file, self._target.name)
        if sequence.frames > _MAX_FRAMES or sequence.frames * sequence.channels > _MAX_UNPACKED_BYTES:
            raise TooLarge(f"A sequence may have {_MAX_FRAMES:,} frames, and {_MAX_UNPACKED_BYTES >> 30} GiB unpacked.")
        for _ in sequence.read():
            if self.cancelled:
                raise Error("The upload was cancelled.")
        self._file.close()
        os.chmod(self._file.name, 0o644)
        os.replace(self._file.name, self._target)


class SequenceFolder:
    def __init__(self, site_file: Path, written: str) -> None:
        self._path = beside(site_file, written)

    def path_of(self, name: str) -> Path:
        """Where a sequence is kept. Whatever could lead out of the folder is refused."""
        name = normal_name(name)
        is_plain = name.isprintable() and not name.startswith(".") and not re.search(r"[/\\]", name)
        if not is_plain or len(name.encode()) > _MAX_NAME_BYTES or not name.lower().endswith(".fseq"):
            raise Error("A sequence needs a plain file name that ends in .fseq.")
        if sys.platform == "win32" and _NOT_ON_WINDOWS.search(name):
            raise Error("Windows allows no such file name. Rename the sequence.")
        return self._path / name

    @contextmanager
    def receiving(self, name: str, size: int) -> Iterator[Upload]:
        """Unless the upload is finished, nothing of it stays."""
        target = self.path_of(name)
        if size > MAX_UPLOAD_BYTES:
            raise TooLarge(f"A sequence may have {MAX_UPLOAD_BYTES >> 30} GiB at most.")
        try:
            self._path.mkdir(parents=True, exist_ok=True)
            self._remove_abandoned()
            _check_room(self._path, size)
            file = tempfile.NamedTemporaryFile(dir=self._path, prefix=_PART_PREFIX, delete=False)  # noqa: SIM115
            try:
                with file:
                    yield Upload(file, target, size)
            finally:
                Path(file.name).unlink(missing_ok=True)
        except OSError as error:
            raise Error(f"Cannot store {target.name}: {error.strerror}. Check `folder` in [input.fpp].") from error

    def _remove_abandoned(self) -> None:
        """Those that a power cut left."""
        for part in self._path.glob(f"{_PART_PREFIX}*"):
            with suppress(OSError):
                if time.time() - part.stat().st_mtime > _ABANDONED_S:
                    part.unlink()


def _check_room(folder: Path, size: int) -> None:
    if shutil.disk_usage(folder).free - size < RESERVE_BYTES:
        raise NoRoom(f"This would leave less than {RESERVE_BYTES >> 20} MiB of the disk free. Delete old sequences.")
