"""Puts packets together into frames, for protocols that do not always say where a frame ends."""

from collections.abc import Callable

#: What has come of a frame is shown if nothing more comes for this long.
PATIENCE_S = 0.05
#: Starting over from a lower channel after such a pause begins a new frame.
_PAUSE_S = 0.002
_MAX_PIECES = 65536


class Assembler:
    """Keeps the canvas between frames, since senders may leave out what has not changed."""

    def __init__(self, channels: int, emit: Callable[[bytearray, float], None]) -> None:
        self.canvas = bytearray(channels)
        self._emit = emit
        #: When the pending frame is shown if nothing else ends it.
        self.deadline: float | None = None
        self._starts: set[int] = set()
        self._covered = 0
        self._last_start = self._last_stop = 0
        self._last_time = 0.0
        #: Where the sender's frames have been seen to end, if that is short of the canvas.
        self._usual_stop: int | None = None

    @property
    def is_complete(self) -> bool:
        return self._covered >= len(self.canvas)

    @property
    def is_at_the_end(self) -> bool:
        """Whether the last piece reached the end of the canvas, or of what this sender's frames cover."""
        return self._last_stop in (len(self.canvas), self._usual_stop)

    def resize(self, channels: int) -> None:
        self.canvas = self.canvas[:channels].ljust(channels, b"\0")

    def overlaps(self, start: int, size: int) -> bool:
        return start < len(self.canvas) and start + size > 0

    def write(self, start: int, data: bytes, now: float, *, hold_until: float | None = None, span: int = 0) -> bool:
        """Add a piece, which stands for `span` channels if that is more than its size.

        Returns whether it began a new frame, and so had the one before shown. With `hold_until` it never does.
        """
        stop = min(len(self.canvas), start + max(span, len(data)))
        if start < 0:
            data, start = data[-start:], 0
        begins_anew = (
            hold_until is None
            and self.deadline is not None
            and (start in self._starts or (start < self._last_start and now - self._last_time > _PAUSE_S))
        )
        if begins_anew:
            self._give_up(now)
        if start == self._usual_stop:
            self._usual_stop = None
        if start + len(data) > stop:
            data = data[: stop - start]
        self.canvas[start : start + len(data)] = data
        if start not in self._starts and len(self._starts) < _MAX_PIECES:
            self._starts.add(start)
            self._covered += stop - start
        self._last_start, self._last_stop, self._last_time = start, stop, now
        self.deadline = now + PATIENCE_S if hold_until is None else hold_until
        return begins_anew

    def finish(self, now: float) -> None:
        """Show the pending frame, if there is one."""
        if self.deadline is not None:
            self.deadline, self._covered = None, 0
            self._starts.clear()
            self._emit(self.canvas, now)

    def expire(self, now: float) -> bool:
        """Show the pending frame if its time is up, and say so."""
        if self.deadline is None or now < self.deadline:
            return False
        self._give_up(now)
        return True

    def _give_up(self, now: float) -> None:
        self._usual_stop = self._last_stop
        self.finish(now)
