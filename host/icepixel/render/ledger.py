"""What the LEDs may be drawing, as opposed to what was rendered last."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]
Indexes = NDArray[np.intp]

_MAX_FRAMES = 64
_KNOWN = -1


@dataclass(frozen=True)
class Ledger:
    """For each output, the current above idle of every frame that it may be showing.

    A frame is entered before it is sent, and struck out only once a later one is known to have latched.
    Each change makes a new ledger, so any thread may read one.
    """

    #: A row of `draws` stands for the frame of that number, and may stand for earlier ones too.
    numbers: Indexes
    draws: Floats
    #: What each output was granted last.
    latest: Floats
    #: Until a later frame than this has latched, the output may be showing anything.
    unknown_until: Indexes
    last_frame: int = 0

    @classmethod
    def unknown_at_first(cls, outputs: int) -> Self:
        return cls(np.zeros(0, np.intp), np.zeros((0, outputs)), np.zeros(outputs), np.zeros(outputs, np.intp))

    @property
    def unknown(self) -> Flags:
        return np.asarray(self.unknown_until != _KNOWN)

    @property
    def settled(self) -> Flags:
        """The outputs that are known to show the last frame."""
        return ~self.unknown & ~self.draws[self.numbers < self.last_frame].any(axis=0)

    def possible(self, worst: Floats) -> Floats:
        """A row for each thing that the outputs may be showing. `worst` is what unknown ones count as."""
        return np.vstack([self.draws, worst * self.unknown])

    def granted(self, number: int, draws: Floats, to: Flags) -> Self:
        """With that frame entered for those outputs."""
        open_rows = self.draws.any(axis=1)
        numbers = np.append(self.numbers[open_rows], number)
        rows = np.vstack([self.draws[open_rows], draws * to])
        if len(rows) > _MAX_FRAMES:
            rows[1] = rows[:2].max(axis=0)
            numbers, rows = numbers[1:], rows[1:]
        latest = np.where(to, draws, self.latest)
        return replace(self, numbers=numbers, draws=rows, latest=latest, last_frame=number)

    def confirmed(self, latched: Indexes) -> Self:
        """`latched` has the number of a frame that each output has latched, or 0. Without news, it stays itself."""
        struck = (self.numbers[:, None] < latched) & (self.draws > 0)
        learned = self.unknown & (self.unknown_until < latched)
        if not (struck.any() or learned.any()):
            return self
        return replace(self, draws=self.draws * ~struck, unknown_until=np.where(learned, _KNOWN, self.unknown_until))

    def doubted(self, outputs: Flags) -> Self:
        unknown_until = np.where(outputs, self.last_frame, self.unknown_until)
        return replace(self, latest=self.latest * ~outputs, unknown_until=unknown_until)

    def rearranged(self, old_places: Indexes) -> Self:
        """For another plan, whose outputs had those places in this one. A new one has -1, and is unknown."""

        def pick(values: NDArray[np.number]) -> NDArray[np.number]:
            return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, 1)])[..., old_places]

        picked = {name: pick(getattr(self, name)) for name in ("draws", "latest", "unknown_until")}
        return replace(self, **picked).doubted(old_places < 0)  # type: ignore[arg-type]
