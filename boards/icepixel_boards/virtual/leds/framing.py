"""What some chips want in a frame besides colours."""

from collections.abc import Callable
from typing import NamedTuple


class Framing(NamedTuple):
    #: How many bytes come before the first pixel, and after the last.
    before: int = 0
    after: int = 0
    #: From those bytes, what is wrong with them, if anything is. The chip then shows nothing of the frame.
    problem: Callable[[bytes], str | None] = lambda settings: None
    #: Whether a pixel that starts with FF is a command.
    has_commands: bool = False


def _is_followed_by_complement(settings: bytes) -> bool:
    half = len(settings) // 2
    return settings[half:] == bytes(byte ^ 0xFF for byte in settings[:half])


def _tm1814(settings: bytes) -> str | None:
    if max(settings[:4]) > 63:
        return "the top two bits of each current must be 0"
    return None if _is_followed_by_complement(settings) else "C2 is not the complement of C1"


def _tm1914(settings: bytes) -> str | None:
    is_mode = settings[:2] == b"\xff\xff" and settings[2] in (0xFF, 0xF5, 0xFA)
    return None if is_mode and _is_followed_by_complement(settings) else "no mode and its complement come first"


def _sm16825e(settings: bytes) -> str | None:
    return None if settings[3] & 0x7F == 0x1F else "the trailer must end with 00, for no standby, and 11111"


PLAIN = Framing()
COMMANDS = Framing(has_commands=True)
TM1814 = Framing(before=8, problem=_tm1814)
TM1914 = Framing(before=6, problem=_tm1914)
SM16825E = Framing(after=4, problem=_sm16825e)
