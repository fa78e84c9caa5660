"""Replaces a user's file, and keeps all that is not its text."""

import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from icepixel_common.sandbox import cure

from ..errors import Error


def save_text(path: Path, text: str, last_look: Callable[[], None] = lambda: None) -> None:
    """Write UTF-8, as TOML demands. The newlines stay as they were."""
    is_windows_text = False
    with suppress(OSError):
        is_windows_text = b"\r" in path.read_bytes()
    save_bytes(path, text.replace("\n", "\r\n" if is_windows_text else "\n").encode(), last_look=last_look)


def save_bytes(
    path: Path, data: bytes, *, like: Path | None = None, last_look: Callable[[], None] = lambda: None
) -> None:
    """In one step, unless the file is another user's. Links stay, and so do its rights, or those of `like`.

    `last_look` is called once all that is slow is done, and may raise to leave the file as it is.
    """
    target, temporary = Path(os.path.realpath(path)), None
    try:
        handle, temporary = tempfile.mkstemp(dir=target.parent, prefix=f".{target.name}.")
        _write(handle, data)
        os.chmod(temporary, 0o644)
        has_same_owner = not (like or target).exists() or _give_same_rights(like or target, Path(temporary))
        last_look()
        if not has_same_owner and like is None and os.access(target, os.W_OK):
            # Only root can give a file away. The copy has shown that the disk has room.
            _write(os.open(target, os.O_WRONLY | getattr(os, "O_BINARY", 0)), data)
        else:
            os.replace(temporary, target)
            _sync_folder(target.parent)
    except OSError as error:
        raise Error(f"Cannot write {path}: {error.strerror}. {cure(path, error, 'It is unchanged.')}") from error
    finally:
        if temporary is not None:
            with suppress(FileNotFoundError):
                os.unlink(temporary)


def make_folder(folder: Path) -> None:
    """It belongs to its parent's owner, so that a command run by root leaves nothing that the service cannot use."""
    try:
        if not folder.is_dir():
            make_folder(folder.parent)
            folder.mkdir(exist_ok=True)
            give_to_owner_of(folder.parent, folder)
    except OSError as error:
        advice = cure(folder, error, "Choose another place.")
        raise Error(f"Cannot make {folder}: {error.strerror}. {advice}") from error


def give_to_owner_of(original: Path, copy: Path) -> bool:
    """As far as we may. Returns whether their users are now the same, whatever their groups."""
    old, new = original.stat(), copy.stat()
    if (old.st_uid, old.st_gid) != (new.st_uid, new.st_gid):
        with suppress(PermissionError):
            os.chown(copy, old.st_uid, old.st_gid)
    return copy.stat().st_uid == old.st_uid


def _give_same_rights(original: Path, copy: Path) -> bool:
    shutil.copymode(original, copy)
    return give_to_owner_of(original, copy)


def _write(handle: int, data: bytes) -> None:
    with open(handle, "wb") as file:
        file.write(data)
        file.truncate()
        file.flush()
        os.fsync(handle)


def _sync_folder(folder: Path) -> None:
    """So that the new name survives a power cut. Windows cannot."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
