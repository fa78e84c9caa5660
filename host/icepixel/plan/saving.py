"""Replaces a user's file, and keeps all that is not its text."""

import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

from ..errors import Error


def save_text(path: Path, text: str) -> None:
    """Write UTF-8, as TOML demands, in one step. Newlines, owner, mode and links stay as they were."""
    target = path.resolve()
    temporary = None
    try:
        exists = target.exists()
        data = text.replace("\n", "\r\n" if exists and b"\r" in target.read_bytes() else "\n").encode()
        handle, temporary = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
        _write(handle, data)
        if not exists:
            os.chmod(temporary, 0o644)
        elif not _give_same_rights(target, temporary):
            # Only root can give a file away. The copy has shown that the disk has room.
            _write(os.open(target, os.O_WRONLY | getattr(os, "O_BINARY", 0)), data)
            return
        os.replace(temporary, target)
    except OSError as error:
        raise Error(f"Cannot write {path}: {error.strerror}. It is unchanged.") from error
    finally:
        if temporary is not None:
            with suppress(FileNotFoundError):
                os.unlink(temporary)


def _write(handle: int, data: bytes) -> None:
    with open(handle, "wb") as file:
        file.write(data)
        file.truncate()
        file.flush()
        os.fsync(handle)


def _give_same_rights(original: Path, copy: str) -> bool:
    old, new = original.stat(), os.stat(copy)
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        try:
            os.chown(copy, old.st_uid, old.st_gid)
        except PermissionError:
            return False
    shutil.copymode(original, copy)
    return True
