"""Compresses a sequence while it comes in. xLights sends them raw: 37 MB a second for twenty boards."""

import struct
from typing import IO

from .fseq import MAGICS, MAX_CHANNELS
from .fseq_writer import MAX_BLOCKS, FseqWriter

#: Any header fits in this, and a smaller file is not worth it.
_HEAD_BYTES = 2**16
_HEADER = struct.Struct("<4sHBBHIIBxBBB")
_V2_BYTES = 32
#: Seeking unpacks a block from its start.
_LEAST_BLOCK_BYTES = 2**20


class Packer:
    """Whatever is not a sound, raw sequence is written as it is, for the reader to judge."""

    def __init__(self, file: IO[bytes], size: int) -> None:
        self._file, self._size = file, size
        self._head: bytes | None = b""
        self._writer: FseqWriter | None = None
        #: Of frames, how many bytes are still to come, how many a block takes, and how many this one has.
        self._left = self._block_bytes = self._filled = 0

    def write(self, data: bytes) -> None:
        if self._head is not None:
            self._head += data
            if len(self._head) < min(_HEAD_BYTES + 1, self._size):
                return
            data, self._head = self._head[self._begin(self._head) :], None
        if self._writer is None:
            self._file.write(data)
            return
        rest = memoryview(data)[: self._left]
        while rest:
            part, rest = rest[: self._block_bytes - self._filled], rest[self._block_bytes - self._filled :]
            self._writer.write(part)
            self._left, self._filled = self._left - len(part), (self._filled + len(part)) % self._block_bytes
            if not (self._filled and self._left):
                self._writer.end_block()

    def _begin(self, head: bytes) -> int:
        """Returns how many of its bytes are dealt with."""
        if len(head) <= _HEAD_BYTES:
            return 0
        fields = _HEADER.unpack_from(head)
        magic, data_at, _, major, texts_at, channels, frames, step_ms, packing, blocks, ranges = fields
        if major == 1:
            packing = blocks = ranges = 0
        ranges_at = _V2_BYTES + 8 * blocks
        is_raw = magic in MAGICS and major in (1, 2) and not packing
        is_sound = 0 < channels <= MAX_CHANNELS and frames and step_ms and data_at + channels * frames <= self._size
        if not (is_raw and is_sound) or (major == 2 and data_at < ranges_at + 6 * ranges):
            return 0
        pairs = struct.iter_unpack("3s3s", head[ranges_at : ranges_at + 6 * ranges])
        per_block = max(-(-frames // MAX_BLOCKS), -(-_LEAST_BLOCK_BYTES // channels))
        self._writer = FseqWriter(
            self._file,
            channels,
            step_ms,
            blocks=-(-frames // per_block),
            ranges=[(int.from_bytes(first, "little"), int.from_bytes(count, "little")) for first, count in pairs],
            texts=_plain_texts(head[texts_at:data_at]),
        )
        self._left, self._block_bytes = channels * frames, channels * per_block
        return int(data_at)


def _plain_texts(headers: bytes) -> bytes:
    """Without the kind that points to data behind the frames, which is not kept."""
    kept, at = b"", 0
    while at + 4 <= len(headers) and 4 <= (size := int.from_bytes(headers[at : at + 2], "little")) <= len(headers) - at:
        if headers[at + 2 : at + 4] != b"ED":
            kept += headers[at : at + size]
        at += size
    return kept
