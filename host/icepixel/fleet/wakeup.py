"""How threads wake each other. A wake-up costs more than most of the work that follows it, so none is spent idly."""

import threading
from contextlib import suppress


class Bell:
    """Any thread may ring it, and one waits. It is a bare lock, which costs a fraction of a `threading.Event`."""

    def __init__(self) -> None:
        self._silent = threading.Lock()
        self._silent.acquire()

    def ring(self) -> None:
        if self._silent.locked():
            with suppress(RuntimeError):  # another thread has just rung
                self._silent.release()

    def wait(self, timeout_s: float) -> bool:
        """Returns whether it has been rung since the last wait."""
        return self._silent.acquire(timeout=max(0, timeout_s))


class Wakeup:
    """The engine's. That a board has room only matters while the engine has a frame to give it."""

    def __init__(self) -> None:
        self._bell = Bell()
        self.wait = self._bell.wait
        self.is_awaiting_room = False

    def news(self) -> None:
        self._bell.ring()

    def room(self) -> None:
        if self.is_awaiting_room:
            self._bell.ring()
