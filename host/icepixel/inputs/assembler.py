"""Puts packets together into frames, for protocols that do not always say where a frame ends."""

from collections.abc import Callable

#: What has come of a frame is shown if nothing more comes for this long.
PATIENCE_S = 0.05
#: The same once the sender is known to leave parts out.
SHORT_PATIENCE_S = 0.01
#: Starting over from a lower channel after such a pause begins a new frame.
_PAUSE_S = 0.002
_MAX_PIECES = 65536
_PIECES_PER_HICCUP = 8


def is_trickle(long_gaps: int, pieces: int) -> bool:
    """Whether a sender sends only what changes. One long gap may be a hiccup, and so may more among many pieces."""
    return long_gaps > 1 and pieces < _PIECES_PER_HICCUP * long_gaps


class Assembler:
    """Keeps the canvas between frames, since senders may leave out what has not changed."""

    def __init__(self, channels: int, emit: Callable[[bytearray, float], None]) -> None:
        self.canvas = bytearray(channels)
        self._emit = emit
        #: When the pending frame is shown if nothing else ends it.
        self.deadline: float | None = None
        self._starts: set[int] = set()
        self._covered = self._long_gaps = 0
        self._last_start = self._last_stop = 0
        self._last_time = 0.0
        self._may_lack_start = False
        #: Where the last frame ended and how much it covered, if it fell short of the canvas.
        self._shortfall: tuple[int, int] | None = None
        #: The same, once two frames in a row have agreed: this sender covers no more.
        self._usual: tuple[int, int] | None = None

    @property
    def is_complete(self) -> bool:
        """Whether the frame covers the canvas, or all that this sender's frames do."""
        return self._covered >= len(self.canvas) or (self._last_stop, self._covered) == self._usual

    @property
    def is_at_the_end(self) -> bool:
        return self._last_stop == len(self.canvas) or self.is_complete

    def resize(self, channels: int) -> None:
        self.canvas = self.canvas[:channels].ljust(channels, b"\0")

    def overlaps(self, start: int, size: int) -> bool:
        return start < len(self.canvas) and start + size > 0

    def write(self, start: int, data: bytes, now: float, hold_until: float | None = None, span: int = 0) -> bool:
        """Add a piece, which stands for `span` channels if that is given.

        Returns whether it began a new frame, and so had the one before shown. With `hold_until` it never does.
        """
        stop = start + (span or len(data))
        if stop > len(self.canvas):
            stop = len(self.canvas)
        if start < 0:
            data, start = data[-start:], 0
        begins_anew = hold_until is None and self.deadline is not None and self._begins_anew(start, stop, now)
        if begins_anew:
            self._give_up(now)
        if self._usual is not None and stop > self._usual[0]:
            self._usual = None
        data = data[: stop - start]
        self.canvas[start : start + len(data)] = data
        if start not in self._starts and len(self._starts) < _MAX_PIECES:
            self._starts.add(start)
            self._covered += stop - start
        self._last_start, self._last_stop, self._last_time = start, stop, now
        self.deadline = hold_until or now + (SHORT_PATIENCE_S if self._shortfall else PATIENCE_S)
        return begins_anew

    def finish(self, now: float) -> None:
        """Show the pending frame, if there is one."""
        if self.deadline is not None:
            is_whole = self.is_complete or not self._may_lack_start
            self._may_lack_start = False
            self._forget_frame()
            if is_whole:
                self._emit(self.canvas, now)

    def note_loss(self) -> None:
        """The pending frame is not shown, and the next only if it is complete."""
        self._may_lack_start = True
        self._forget_frame()

    def _forget_frame(self) -> None:
        self.deadline = self._shortfall = None
        self._covered = self._long_gaps = 0
        self._starts.clear()

    def expire(self, now: float) -> bool:
        """Show the pending frame if its time is up, and say so."""
        if self.deadline is None or now < self.deadline:
            return False
        self._give_up(now)
        return True

    def _begins_anew(self, start: int, stop: int, now: float) -> bool:
        gap = now - self._last_time
        if start == self._last_stop and gap < _PAUSE_S and start not in self._starts:
            return False  # nearly every packet
        self._long_gaps += gap > SHORT_PATIENCE_S
        if start in self._starts or is_trickle(self._long_gaps, len(self._starts)):
            return True
        # From the very end to the very start, unless those are the only two pieces and may just be swapped.
        only_two = len(self._starts) == 1 and stop == self._last_start
        wraps = start == 0 and self._last_stop == len(self.canvas) and not only_two
        return wraps or (start < self._last_start and gap > _PAUSE_S)

    def _give_up(self, now: float) -> None:
        shortfall = self._last_stop, self._covered
        if shortfall == self._shortfall:
            self._usual = shortfall
        self.finish(now)
        self._shortfall = shortfall
