"""Work that clients ask for, done one piece at a time and outside the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from .guard import Forbidden

_MAX_WAITING_BYTES = 8 * 2**20
#: What a waiting request costs besides its body.
_REQUEST_BYTES = 2**17

T = TypeVar("T")


class Turns:
    """A request stays in the queue even if its client has gone, so the queue has a bound of its own."""

    def __init__(self, name: str) -> None:
        self._thread = ThreadPoolExecutor(1, f"icepixel-{name}")
        self._waiting_bytes = 0

    async def run(self, work: Callable[[], T], body_bytes: int = 0) -> T:
        if self._waiting_bytes > _MAX_WAITING_BYTES:
            raise Forbidden(503, "Too many requests are waiting. Try again in a moment.")
        self._waiting_bytes += body_bytes + _REQUEST_BYTES
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work)
        finally:
            self._waiting_bytes -= body_bytes + _REQUEST_BYTES

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)
