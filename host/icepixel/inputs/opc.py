"""Open Pixel Control, with Fadecandy's system-exclusive messages."""

import json
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ..plan.schema import Colour
from .receiver import Receiver, Refused, Reply, Sender

_HEADER = struct.Struct(">BBH")
_PIXELS, _SYSTEM_EXCLUSIVE = 0, 0xFF
_FADECANDY_COLOUR, _FADECANDY_FIRMWARE = b"\0\1\0\1", b"\0\1\0\2"
_NO_DITHERING, _NO_INTERPOLATION = 1, 2


class Pixels(NamedTuple):
    channel: int
    data: bytes


def is_http(start: bytearray) -> bool:
    """Whether a stream starts like an HTTP method, or a TLS record, rather than with a channel and a command."""
    return len(start) > 1 and (start[:2].isalpha() or start[:2] == b"\x16\x03")


def split(buffer: bytearray) -> Iterator[bytes]:
    """Take the whole messages off the front of a stream."""
    while len(buffer) >= _HEADER.size and len(buffer) >= (size := _HEADER.size + _HEADER.unpack_from(buffer)[2]):
        message = bytes(buffer[:size])
        del buffer[:size]
        yield message


def parse(message: bytes) -> Pixels | dict[str, Any]:
    """Pixels, or changes to the colour settings."""
    if len(message) < _HEADER.size:
        raise Refused("truncated")
    channel, command, length = _HEADER.unpack_from(message)
    if len(data := message[_HEADER.size : _HEADER.size + length]) < length:
        raise Refused("truncated")
    if command == _PIXELS:
        return Pixels(channel, data)
    if command == _SYSTEM_EXCLUSIVE and data.startswith(_FADECANDY_COLOUR):
        return _colour_correction(data[4:])
    if command == _SYSTEM_EXCLUSIVE and data.startswith(_FADECANDY_FIRMWARE) and len(data) > 4:
        return {"dither": not data[4] & _NO_DITHERING, "interpolate": not data[4] & _NO_INTERPOLATION}
    raise Refused("unsupported", f"command {command}")


def _colour_correction(text: bytes) -> dict[str, Any]:
    """As in Fadecandy, whatever is not named goes back to its default."""
    try:
        values = json.loads(text.rstrip(b"\0")) or {}
        changes = {
            "gamma": values.get("gamma", 1),
            "white_point": [min(1, share) for share in values.get("whitepoint", [1, 1, 1])],
            "linear_slope": values.get("linearSlope", 1),
            "linear_cutoff": values.get("linearCutoff", 0),
        }
        Colour.model_validate(changes)
        return changes
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        raise Refused("malformed", "the colour correction is not Fadecandy's JSON") from error


class OpcReceiver(Receiver):
    """Channels 0 and 1 start at the start of the canvas, and channel n at the nth strip or layout."""

    name = "opc"

    def receive(self, packet: bytes, sender: Sender, now: float) -> Sequence[Reply]:
        parsed = parse(packet)
        if isinstance(parsed, dict):
            self._sink.set_colour(self, parsed)
            return ()
        channel, data = parsed
        areas, assembler = self.plan.areas, self._assembler
        if channel > len(areas):
            raise Refused("out_of_range", f"channel {channel}, and there are {len(areas)} strips and layouts")
        start = areas[channel - 1].start if channel > 1 else -self.settings.offset
        if data:
            self._reach.note(start, start + len(data), now)
        if data and not assembler.overlaps(start, len(data)):
            raise Refused("out_of_range", f"{len(data)} channels, and `offset` skips {self.settings.offset}")
        if data:
            self._claim(sender, now)
            assembler.write(start, data, now)
            if channel == 0 or assembler.is_at_the_end:
                assembler.finish(now)
        return ()
