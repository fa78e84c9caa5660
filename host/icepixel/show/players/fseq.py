"""FSEQ sequences, versions 1 and 2, read a frame at a time."""

import os
import struct
import zlib
from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import IO, NamedTuple

import zstandard

from ...errors import Error

MAGICS = (b"PSEQ", b"FSEQ")
#: Sparse ranges count in 24 bits, so no program makes more.
MAX_CHANNELS = 2**24
_COMMON = struct.Struct("<4sHBBHIIB")
_V1_BYTES, _V2_BYTES = 28, 32
_RAW, _ZSTD, _ZLIB = range(3)
#: What one compressed byte can stand for at most.
_BEST_RATIO = {_RAW: 1, _ZSTD: 2**15, _ZLIB: 1032}
_MAX_WINDOW_BYTES = 2**27
_CHUNK_BYTES = 2**16


class BadSequence(Error):
    """The file is no FSEQ, or a damaged one."""


class _Block(NamedTuple):
    first_frame: int
    position: int
    size: int


class _Slice:
    """Part of a file, to be read like a whole one."""

    def __init__(self, file: IO[bytes], position: int, size: int) -> None:
        self._file, self._position, self._left = file, position, size

    def read(self, size: int) -> bytes:
        self._file.seek(self._position)
        data = self._file.read(min(size, self._left))
        self._position, self._left = self._position + len(data), self._left - len(data)
        return data


class Fseq:
    """Everything that the header claims is checked against the file's size before anything is allocated."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file, self._name = file, name
        size = file.seek(0, os.SEEK_END)
        file.seek(0)
        header = file.read(_V2_BYTES)
        if header[:4] not in MAGICS:
            raise self._error("it does not start like an FSEQ file")
        if len(header) < _V1_BYTES or (header[7] == 2 and len(header) < _V2_BYTES):
            raise self._error("it is truncated within its header")
        _, data_at, minor, major, _, channels, frames, step_ms = _COMMON.unpack_from(header)
        self.channels: int = channels
        self.frames: int = frames
        self.step_ms: int = step_ms
        if major not in (1, 2):
            raise self._error(f"its version is {major}.{minor}, and only 1 and 2 are known")
        if not 0 < channels <= MAX_CHANNELS:
            raise self._error(f"it claims {channels:,} channels, and 1 to {MAX_CHANNELS:,} are possible")
        if not frames or not step_ms:
            raise self._error("it has no frames" if step_ms else "its frames last 0 ms")

        self._compression, block_count, range_count = _RAW, 0, 0
        if major == 2:
            # Since version 2.1, the upper bits of the compression byte extend the block count.
            self._compression, block_count, range_count = header[20] & 15, header[20] >> 4 << 8 | header[21], header[22]
        if self._compression not in _BEST_RATIO:
            raise self._error(f"its compression type is {self._compression}, and only none, zstd and zlib are known")
        tables_size = 8 * block_count + 6 * range_count
        if data_at < (_V2_BYTES if major == 2 else _V1_BYTES) + tables_size:
            raise self._error("its frames would start inside its header")
        if data_at > size:
            raise self._error("it is truncated within its header")
        tables = file.read(tables_size)
        #: Where the parts of a frame belong, as a first channel and a count.
        self.ranges = [
            (int.from_bytes(start, "little"), int.from_bytes(count, "little"))
            for start, count in struct.iter_unpack("3s3s", tables[8 * block_count :])
        ] or [(0, channels)]
        self.is_sparse = range_count > 0
        if sum(count for _, count in self.ranges) != channels:
            raise self._error("its sparse ranges do not add up to its channel count")
        self._blocks = self._read_blocks(tables[: 8 * block_count], data_at, size)

    def read(self, first: int = 0) -> Iterator[bytes]:
        """The frames from number `first` on."""
        start = bisect_right(self._blocks, first, key=lambda block: block.first_frame) - 1
        for index, block in enumerate(self._blocks[start:], start):
            if self._compression == _RAW:
                skipped = first * self.channels
                block = _Block(first, block.position + skipped, block.size - skipped)
            read = self._open(block)
            for number in range(block.first_frame, self._end_of(self._blocks, index)):
                try:
                    frame = read(self.channels)
                except (zstandard.ZstdError, zlib.error, OSError) as error:
                    raise self._error(f"its data is corrupt at frame {number} ({error})") from error
                if len(frame) < self.channels:
                    raise self._error(f"its data is corrupt: block {index} ends early, at frame {number}")
                if number >= first:
                    yield frame

    def _end_of(self, blocks: list[_Block], index: int) -> int:
        return blocks[index + 1].first_frame if index + 1 < len(blocks) else self.frames

    def _read_blocks(self, table: bytes, data_at: int, size: int) -> list[_Block]:
        if self._compression == _RAW:
            if (whole := (size - data_at) // self.channels) < self.frames:
                raise self._error(f"it is truncated: it claims {self.frames:,} frames, and holds {whole:,}")
            return [_Block(0, data_at, size - data_at)]
        blocks, position = [], data_at
        # xLights leaves unused entries empty.
        for first_frame, length in struct.iter_unpack("<II", table):
            if length and first_frame < self.frames:
                blocks.append(_Block(first_frame, position, length))
            position += length
        blocks = blocks or [_Block(0, data_at, size - data_at)]
        if (needed := blocks[-1].position + blocks[-1].size) > size:
            raise self._error(f"it is truncated: its blocks need {needed:,} bytes, and it has {size:,}")
        for index, block in enumerate(blocks):
            frames = self._end_of(blocks, index) - block.first_frame
            if frames < 0 or blocks[0].first_frame:
                raise self._error("its block table is out of order")
            if frames * self.channels > block.size * _BEST_RATIO[self._compression]:
                raise self._error(f"it claims {frames:,} frames of {self.channels:,} channels in {block.size:,} bytes")
        return blocks

    def _open(self, block: _Block) -> Callable[[int], bytes]:
        source = _Slice(self._file, block.position, block.size)
        if self._compression == _ZSTD:
            decompressor = zstandard.ZstdDecompressor(max_window_size=_MAX_WINDOW_BYTES)
            return decompressor.stream_reader(source, read_across_frames=True).read  # type: ignore[arg-type]
        if self._compression == _RAW:
            return source.read
        inflater = zlib.decompressobj(zlib.MAX_WBITS | 32)  # with a zlib or a gzip header

        def inflate(size: int) -> bytes:
            frame = bytearray()
            while len(frame) < size and not inflater.eof:
                data = inflater.unconsumed_tail or source.read(_CHUNK_BYTES)
                frame += (more := inflater.decompress(data, size - len(frame)))
                if not data and not more:
                    break
            return bytes(frame)

        return inflate

    def _error(self, cause: str) -> BadSequence:
        return BadSequence(f"Cannot play {self._name}: {cause}. Export or copy it again.")
