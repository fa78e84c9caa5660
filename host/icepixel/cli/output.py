"""Output that cannot stop a show."""

import io
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Full, Queue
from typing import Any

_MAX_WAITING_WRITES = 1000
_LAST_WORDS_S = 0.5


class _Forwarder(io.RawIOBase):
    """Writes from a thread of its own, and drops what a full disk, a closed pipe or a stalled reader does not take."""

    def __init__(self, target: Any) -> None:
        self._target = target
        self._waiting: Queue[bytes | threading.Event] = Queue(_MAX_WAITING_WRITES)
        threading.Thread(target=self._run, name="icepixel-output", daemon=True).start()

    def writable(self) -> bool:
        return True

    def isatty(self) -> bool:
        return bool(self._target.isatty())

    def write(self, data: Any) -> int:
        with suppress(Full):
            self._waiting.put_nowait(bytes(data))
        return len(data)

    def drain(self) -> None:
        with suppress(Full):
            self._waiting.put_nowait(done := threading.Event())
            done.wait(_LAST_WORDS_S)

    def _run(self) -> None:
        while True:
            if isinstance(item := self._waiting.get(), threading.Event):
                item.set()
                continue
            with suppress(OSError, ValueError):
                while item and (written := self._target.write(item)):
                    item = item[written:]


@contextmanager
def unstoppable_output() -> Iterator[None]:
    """Meanwhile, printing and logging neither fail nor wait."""
    before, forwarders = {}, []
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        buffer = getattr(stream, "buffer", None)
        # Past the buffer, whose lock a stalled write would still hold when Python ends.
        if isinstance(raw := getattr(buffer, "raw", buffer), io.RawIOBase):
            forwarders.append(_Forwarder(raw))
            before[name] = stream
            setattr(sys, name, io.TextIOWrapper(forwarders[-1], stream.encoding, stream.errors, write_through=True))
    try:
        yield
    finally:
        for forwarder in forwarders:
            forwarder.drain()
        for name, stream in before.items():
            setattr(sys, name, stream)
