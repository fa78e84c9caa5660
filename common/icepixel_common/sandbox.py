"""Explains what the sandbox of the systemd service does to paths."""

import errno
import os
from pathlib import Path

#: The service may write to these, and to no others.
SETUP_FOLDER, STATE_FOLDER = Path("/etc/icepixel"), Path("/var/lib/icepixel")
#: It sees nothing of these.
_HIDDEN = ("/home", "/root", "/run/user", "/tmp", "/var/tmp")


def is_hidden(path: Path) -> bool:
    return any(Path(os.path.realpath(path)).is_relative_to(folder) for folder in _HIDDEN)


def is_in_service() -> bool:
    return os.environ.get("STATE_DIRECTORY") == str(STATE_FOLDER)


def cure(path: Path, error: Exception | None, usual: str) -> str:
    """What to do about a path that cannot be used: the `usual`, unless the sandbox is the cause."""
    is_protected = getattr(error, "errno", None) == errno.EROFS
    if not (is_in_service() and (is_protected or is_hidden(path))):
        return usual
    return (
        f"The service {'may not write to' if is_protected and not is_hidden(path) else 'cannot see'} that folder. "
        f"Use one within {STATE_FOLDER}. Or run `sudo systemctl edit icepixel`, add the folder as BindPaths= under "
        "[Service], and let the user icepixel use it."
    )
