"""FSEQ files, built from the specification."""

import struct
import zlib

import zstandard

from tests.support.senders import ramp

FRAMES = [ramp(6, 10 * number) for number in range(9)]
COMPRESSORS = {"zstd": zstandard.ZstdCompressor(write_content_size=False).compress, "zlib": zlib.compress}


def fseq(kind, frames=FRAMES, ranges=(), per_block=4, step_ms=25):
    """From the FSEQ specification. Like xLights, it leaves two entries of the block table empty."""
    counts = struct.pack("<IIBB", len(frames[0]), len(frames), step_ms, 0)
    if kind == "v1":
        return b"PSEQ" + struct.pack("<HBBH", 28, 0, 1, 28) + counts + bytes(8) + b"".join(frames)
    firsts = range(0, len(frames), per_block) if kind in COMPRESSORS else []
    blocks = [COMPRESSORS[kind](b"".join(frames[first : first + per_block])) for first in firsts]
    table = b"".join(struct.pack("<II", *entry) for entry in zip(firsts, map(len, blocks), strict=True))
    table += bytes(16) if blocks else b""
    count = len(table) // 8
    table += b"".join(first.to_bytes(3, "little") + size.to_bytes(3, "little") for first, size in ranges)
    flags = bytes([["raw", "zstd", "zlib"].index(kind) | count >> 8 << 4, count & 255, len(ranges), 0])
    head = b"PSEQ" + struct.pack("<HBBH", 40 + len(table), 2, 2, 32 + len(table)) + counts + flags + bytes(8)
    return head + table + b"\x08\0mfa.b\0" + b"".join(blocks or frames)


def numbered(frames, first=0, kind="raw", tag=255, step_ms=25):
    """One pixel at channel `first` of a larger show. It shows the frame's number, and then `tag`."""
    return fseq(kind, [n.to_bytes(2) + bytes([tag]) for n in range(frames)], [(first, 3)], 50, step_ms)


def decode(data):
    """A compressed file's step, sparse ranges and frames. As FPP does, it reads block by block, by the table."""
    data_at, _, major, _, channels, count, step_ms = struct.unpack_from("<HBBHIIB", data, 4)
    assert (data[:4], major, data[20] & 15) == (b"PSEQ", 2, 1)
    ranges_at = 32 + 8 * (data[20] >> 4 << 8 | data[21])
    numbers = [int.from_bytes(data[at : at + 3], "little") for at in range(ranges_at, ranges_at + 6 * data[22], 3)]
    frames = []
    for first, size in struct.iter_unpack("<II", data[32:ranges_at]):
        if size:
            assert first == len(frames)
            block = zstandard.ZstdDecompressor().decompressobj().decompress(data[data_at : data_at + size])
            frames += [block[at : at + channels] for at in range(0, len(block), channels)]
            data_at += size
    assert len(frames) >= count
    return step_ms, list(zip(numbers[::2], numbers[1::2], strict=True)), frames[:count]
