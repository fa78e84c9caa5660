"""Reads many datagrams at a time: on Linux in one system call, which also tells what the kernel has dropped."""

import ctypes
import mmap
import socket
import struct
import sys
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .receiver import Sender

#: A row has room for the sender's address, as Linux lays it out, and then for any datagram.
ADDRESS_BYTES = 32
_ROW_BYTES = 65536 + 64
ROWS = 256
_SO_RXQ_OVFL, _SO_MEMINFO = 40, 55
#: Which of SO_MEMINFO's numbers counts the drops.
_MEMINFO = struct.Struct("32xI")


class Batch(NamedTuple):
    """Datagrams that were read together."""

    rows: NDArray[np.uint8]
    sizes: NDArray[np.uint32]

    def packet(self, index: int) -> tuple[bytes, Sender]:
        row = self.rows[index, : ADDRESS_BYTES + int(self.sizes[index])].tobytes()
        return row[ADDRESS_BYTES:], _sender(row[:ADDRESS_BYTES])

    @classmethod
    def of(cls, packets: list[tuple[bytes, Sender]], width: int = 0) -> "Batch":
        """With rows of at least `width` bytes."""
        width = max(width, *(ADDRESS_BYTES + len(packet) for packet, _ in packets))
        rows = b"".join((_address(sender) + packet).ljust(width, b"\0") for packet, sender in packets)
        sizes = np.array([len(packet) for packet, _ in packets], np.uint32)
        return cls(np.frombuffer(rows, np.uint8).reshape(-1, width), sizes)


class DatagramReader:
    """One system call a datagram, for any system. A batch is valid until the next is read."""

    def __init__(self) -> None:
        # Only the pages that datagrams touch take memory.
        self._memory = mmap.mmap(-1, ROWS * _ROW_BYTES)
        self._rows = np.frombuffer(self._memory, np.uint8).reshape(ROWS, _ROW_BYTES)
        self._sizes = np.zeros(ROWS, np.uint32)

    def prepare(self, sock: socket.socket) -> None:
        """Once for each socket."""

    def read(self, sock: socket.socket) -> tuple[Batch, int]:
        """What is waiting, and how many datagrams the kernel had dropped in all before the last of them came."""
        count = 0
        with suppress(OSError):  # nothing more, or on Windows the echo of an answer that nobody took
            while count < ROWS:
                row = self._rows[count].data
                self._sizes[count], sender = sock.recvfrom_into(row[ADDRESS_BYTES:])
                row[:ADDRESS_BYTES] = _address(sender)
                count += 1
        return Batch(self._rows[:count], self._sizes[:count]), 0


_WORD = np.uintp
_MESSAGE = np.dtype(
    [
        (
            "header",
            np.dtype(
                [
                    ("name", _WORD),
                    ("name_size", np.uint32),
                    ("vectors", _WORD),
                    ("vector_count", _WORD),
                    ("control", _WORD),
                    ("control_size", _WORD),
                    ("flags", np.int32),
                ],
                align=True,
            ),
        ),
        ("size", np.uint32),
    ],
    align=True,
)
_CONTROL = np.dtype([("size", _WORD), ("level", np.int32), ("kind", np.int32), ("drops", np.uint32)], align=True)


class LinuxDatagramReader(DatagramReader):
    """By recvmmsg(2). The arrays are its `mmsghdr`, `iovec` and `cmsghdr`."""

    def __init__(self) -> None:
        super().__init__()
        self._recvmmsg = ctypes.CDLL(None).recvmmsg
        self._recvmmsg.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int, ctypes.c_void_p
        self._vectors, self._controls = np.zeros((ROWS, 2), _WORD), np.zeros(ROWS, _CONTROL)
        self._vectors[:, 0] = _addresses_of(self._rows) + ADDRESS_BYTES
        self._vectors[:, 1] = _ROW_BYTES - ADDRESS_BYTES
        self._messages = np.zeros(ROWS, _MESSAGE)
        headers = self._messages["header"]
        headers["name"], headers["name_size"] = _addresses_of(self._rows), ADDRESS_BYTES
        headers["vectors"], headers["vector_count"] = _addresses_of(self._vectors), 1
        headers["control"], headers["control_size"] = _addresses_of(self._controls), _CONTROL.itemsize
        self._sizes, self._control_sizes = self._messages["size"], headers["control_size"]
        # The kernel changes the sizes in the messages that it fills, so they are put back before the next call.
        self._bytes, self._unused = self._messages.view(np.uint8).data, self._messages.tobytes()
        self._pointer = self._messages.ctypes.data

    def prepare(self, sock: socket.socket) -> None:
        sock.setsockopt(socket.SOL_SOCKET, _SO_RXQ_OVFL, 1)

    def read(self, sock: socket.socket) -> tuple[Batch, int]:
        self._bytes[:] = self._unused
        count = max(0, self._recvmmsg(sock.fileno(), self._pointer, ROWS, socket.MSG_DONTWAIT, None))
        if count < ROWS:  # the queue is empty, so every drop so far came before whatever is read next
            (drops,) = _MEMINFO.unpack(sock.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size))
        else:
            drops = int(self._controls["drops"][count - 1]) if self._control_sizes[count - 1] else 0
        return Batch(self._rows[:count], self._sizes[:count]), drops


def best_reader() -> DatagramReader:
    if sys.platform == "linux":
        # An emulator may lack some of it.
        with suppress(OSError, AttributeError, struct.error), socket.socket(type=socket.SOCK_DGRAM) as probe:
            reader = LinuxDatagramReader()
            reader.prepare(probe)
            reader.read(probe)
            return reader
    return DatagramReader()


def _addresses_of(rows: NDArray[np.generic]) -> NDArray[np.uintp]:
    return (rows.ctypes.data + rows.strides[0] * np.arange(len(rows), dtype=_WORD)).astype(_WORD)


_IPV4, _IPV6 = struct.Struct("=H2s4s24x"), struct.Struct("=H2s4s16sI4x")


@lru_cache(maxsize=256)
def _sender(address: bytes) -> Sender:
    family, port, host = _IPV4.unpack(address)
    if family == socket.AF_INET:
        return socket.inet_ntop(family, host), int.from_bytes(port)
    _, _, flow, host, scope = _IPV6.unpack(address)
    return socket.inet_ntop(family, host), int.from_bytes(port), int.from_bytes(flow), scope


@lru_cache(maxsize=256)
def _address(sender: Sender) -> bytes:
    if len(sender) == 2:
        return _IPV4.pack(socket.AF_INET, sender[1].to_bytes(2), socket.inet_pton(socket.AF_INET, sender[0]))
    host, port, flow, scope = sender
    packed = socket.inet_pton(socket.AF_INET6, host.partition("%")[0])
    return _IPV6.pack(socket.AF_INET6, port.to_bytes(2), flow.to_bytes(4), packed, scope)
