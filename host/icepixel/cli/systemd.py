"""What a service tells systemd: see sd_notify(3) and sd-daemon(3). Elsewhere it does nothing."""

import logging
import os
import socket
import sys
from contextlib import suppress
from typing import TextIO

_PRIORITIES = {logging.CRITICAL: 2, logging.ERROR: 3, logging.WARNING: 4}
_INFO = 6


def notify(state: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.sendto(state.encode(), "\0" + address[1:] if address.startswith("@") else address)


def is_journal(stream: TextIO) -> bool:
    """`stream` is standard output or error. The variable is inherited by programs whose own go elsewhere."""
    with suppress(OSError):
        found = os.fstat(1 if stream is sys.stdout else 2)
        return os.environ.get("JOURNAL_STREAM") == f"{found.st_dev}:{found.st_ino}"
    return False


def with_level(text: str, level: int) -> str:
    """For standard error. The journal takes each line by itself."""
    if not is_journal(sys.stderr):
        return text
    return "\n".join(f"<{_PRIORITIES.get(level, _INFO)}>{line}" for line in text.split("\n"))
