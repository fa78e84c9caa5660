"""Writes FSEQ version 2 with zstd, as xLights and FPP read it."""

import struct
import time
from collections.abc import Callable, Sequence
from typing import IO

import zstandard

from ...errors import BadValue
from ...plan.plan import Plan
from .fseq import MAX_CHANNELS

#: The block count has 12 bits, since version 2.1.
MAX_BLOCKS = 4095
_HEADER = struct.Struct("<4sHBBHIIBBBBBBQ")
_FRAMES_AT, _ZSTD = 14, 1
_MAX_HEADER_BYTES = 0xFFFF
_BLOCK_SHARE = 1 / 500


class FseqWriter:
    """After each block, the file is a whole sequence of the frames so far. Unused entries of its table are empty."""

    def __init__(
        self,
        file: IO[bytes],
        channels: int,
        step_ms: int,
        *,
        blocks: int = MAX_BLOCKS,
        ranges: Sequence[tuple[int, int]] = (),
        texts: bytes = b"",
        sync: Callable[[], None] = lambda: None,
    ) -> None:
        """`ranges` make it sparse, and `texts` are its variable headers, such as the song's name.

        `sync` is called before the header counts a block, to have that on the disk first.
        """
        self._file, self._channels, self._sync = file, channels, sync
        #: All that were written, and those of the blocks that have been ended.
        self.frames = self.whole_frames = 0
        self.step_s, self._block = step_ms / 1000, 0
        tables = bytes(8 * blocks) + b"".join(
            first.to_bytes(3, "little") + n.to_bytes(3, "little") for first, n in ranges
        )
        fixed = _HEADER.size + len(tables)
        texts = texts if fixed + len(texts) + 3 <= _MAX_HEADER_BYTES else b""
        self._block_at = -(-(fixed + len(texts)) // 4) * 4
        fields = b"PSEQ", self._block_at, 1 if blocks > 255 else 0, 2, fixed, channels, 0, step_ms, 0
        header = _HEADER.pack(*fields, _ZSTD | blocks >> 8 << 4, blocks & 255, len(ranges), 0, time.time_ns() // 1000)
        file.write((header + tables + texts).ljust(self._block_at, b"\0"))
        self._bytes = 0
        self._compressor = zstandard.ZstdCompressor(level=1).compressobj()

    @property
    def pending_frames(self) -> int:
        """Those of the block that is not ended yet."""
        return self.frames - self.whole_frames

    def write(self, data: bytes | memoryview) -> None:
        """Any part of any number of frames."""
        self._file.write(self._compressor.compress(data))
        self._bytes += len(data)
        self.frames = self._bytes // self._channels

    def add_frame(self, frame: memoryview) -> None:
        """For a sequence whose length is not known. Blocks last a second, and later so long that a week fits."""
        self.write(frame)
        if self.pending_frames >= max(1 / self.step_s, _BLOCK_SHARE * self.frames):
            self.end_block()

    def end_block(self) -> None:
        """Between two frames. The data comes first and the count last, so that it may be cut off at any point."""
        if not self.pending_frames:
            return
        file = self._file
        file.write(self._compressor.flush())
        self._sync()
        end = file.tell()
        file.seek(_HEADER.size + 8 * self._block)
        file.write(struct.pack("<II", self.whole_frames, end - self._block_at))
        file.seek(_FRAMES_AT)
        file.write(struct.pack("<I", self.frames))
        file.seek(end)
        self._block, self.whole_frames, self._block_at = self._block + 1, self.frames, end
        self._compressor = zstandard.ZstdCompressor(level=1).compressobj()

    def cut_to(self, frames: int) -> None:
        """At the end. Players go by the header's count, and never read what lies beyond it."""
        self._file.seek(_FRAMES_AT)
        self._file.write(struct.pack("<I", frames))


def writer_for(plan: Plan, file: IO[bytes], step_ms: int, sync: Callable[[], None] = lambda: None) -> FseqWriter:
    """For whole canvases. As a sparse file, the sequence has them at their place in the whole show."""
    first = (plan.start_channel or 1) - 1 if plan.shows_offset is None else plan.shows_offset
    if not 0 < plan.channels < MAX_CHANNELS - first:
        raise BadValue(f"A sequence needs strips, and can only have a show's first {MAX_CHANNELS - 1:,} channels.")
    return FseqWriter(file, plan.channels, step_ms, ranges=[(first, plan.channels)] if first else [], sync=sync)
