"""What the LEDs may be drawing, as opposed to what was rendered last."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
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
    """For each wire, the current above idle of every frame that it may be showing.

    A frame is entered before it is sent, and struck out only once a later one is known to have latched.
    Each change makes a new ledger, so any thread may read one.
    """

    #: The wires' keys. Each array below has a column for each.
    wires: Sequence[Hashable] = ()
    #: A row of `draws` stands for the frame of that number, and may stand for earlier ones too.
    numbers: Indexes = field(default_factory=lambda: np.zeros(0, np.intp))
    draws: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    #: What each wire was granted last.
    latest: Floats = field(default_factory=lambda: np.zeros(0))
    #: Until a later frame than this has latched, the wire may be showing anything.
    unknown_until: Indexes = field(default_factory=lambda: np.zeros(0, np.intp))
    #: Whether any frame of ours is known to have latched on it.
    has_latched: Flags = field(default_factory=lambda: np.zeros(0, bool))
    last_frame: int = 0

    @property
    def unknown(self) -> Flags:
        return np.asarray(self.unknown_until != _KNOWN)

    @property
    def settled(self) -> Flags:
        """The wires that are known to show the last frame."""
        return ~self.unknown & ~self.draws[self.numbers < self.last_frame].any(axis=0)

    def possible(self, unknown_ma: Floats) -> Floats:
        """A row for each frame that the wires may be showing. In every row, unknown ones count as `unknown_ma`."""
        least = unknown_ma * self.unknown
        return np.maximum(self.draws, least) if len(self.draws) else least[None]

    def tracking(self, wires: Sequence[Hashable]) -> Self:
        """With a column for each of those wires. One that is new may be showing anything."""
        columns = {wire: column for column, wire in enumerate(self.wires)}
        new = len(self.wires)  # one more column, which stands for all new wires
        chosen = np.array([columns.get(wire, new) for wire in wires], np.intp)
        return replace(
            self,
            wires=wires,
            draws=np.pad(self.draws, [(0, 0), (0, 1)])[:, chosen],
            latest=np.append(self.latest, 0)[chosen],
            unknown_until=np.append(self.unknown_until, self.last_frame)[chosen],
            has_latched=np.append(self.has_latched, False)[chosen],
        )

    def granted(self, number: int, draws: Floats, to: Flags) -> Self:
        """With that frame entered for those wires."""
        open_rows = self.draws.any(axis=1)
        numbers = np.append(self.numbers[open_rows], number)
        rows = np.vstack([self.draws[open_rows], draws * to])
        if len(rows) > _MAX_FRAMES:
            rows[1] = rows[:2].max(axis=0)
            numbers, rows = numbers[1:], rows[1:]
        latest = np.where(to, draws, self.latest)
        return replace(self, numbers=numbers, draws=rows, latest=latest, last_frame=number)

    def confirmed(self, latched: Indexes) -> Self:
        """`latched` has the number of a frame that each wire has latched, or 0. Without news, it stays itself."""
        struck = (self.numbers[:, None] < latched) & (self.draws > 0)
        learned = self.unknown & (self.unknown_until < latched)
        if not (struck.any() or learned.any()):
            return self
        unknown_until = np.where(learned, _KNOWN, self.unknown_until)
        has_latched = self.has_latched | learned
        return replace(self, draws=self.draws * ~struck, unknown_until=unknown_until, has_latched=has_latched)

    def doubted(self, wires: Flags) -> Self:
        """Those may be showing something that we never sent."""
        return replace(self, unknown_until=np.where(wires, self.last_frame, self.unknown_until))
