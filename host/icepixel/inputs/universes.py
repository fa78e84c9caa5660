"""What sACN and Art-Net share: universes laid end to end, each with sources that compete for it."""

from collections import deque
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache

from ..plan.listeners import UniverseInput
from ..plan.plan import Plan
from .receiver import SOURCE_TIMEOUT_S, Piece, Receiver, Refused, Sink

MAX_SOURCES = 8
MAX_SLOTS = 512
#: The most channels that whole RGB pixels fill.
_RGB_SLOTS = 510
#: So many lit universes that end in two zeros are no chance.
_TELLING_UNIVERSES = 40
_MOST_UNEXAMINED = 8192


class Numbering:
    """One sender's sequence numbers, which count from 0 to 255.

    A number that is behind the newest means a late packet, unless the sender has just taken the same step before.
    Then it has restarted, or shares its counter among so many universes that each sees it go backwards.
    """

    __slots__ = ("_last", "_step", "newest")

    def __init__(self) -> None:
        self.newest: int | None = None
        self._last = self._step = 0

    def take(self, number: int, window: int, *, same_data: bool = False) -> None:
        """Refuse a packet that is less than `window` behind. An equal number passes with other data."""
        if self.newest is not None:
            behind, step = (self.newest - number) & 0xFF, (number - self._last) & 0xFF
            is_steady, self._last, self._step = step == self._step, number, step
            if behind < window and (behind or same_data) and not is_steady:
                raise Refused("out_of_sequence")
        self.newest = self._last = number


@dataclass(slots=True, eq=False)
class Source:
    heard: float
    numbering: Numbering = field(default_factory=Numbering)
    priority: int = -1
    data: bytes = b""


class UniverseReceiver(Receiver):
    settings: UniverseInput

    def __init__(self, settings: UniverseInput, plan: Plan, sink: Sink) -> None:
        super().__init__(settings, plan, sink)
        #: In order of arrival, which settles ties.
        self._sources: dict[int, dict[Hashable, Source]] = {}
        self._contested: set[int] = set()
        self.universes = self.settings.universes(plan.channels)
        self._span = lru_cache(maxsize=2**16)(settings.span)
        #: Universes with their data and time. They are examined later, so that no frame waits for that.
        self._unexamined: deque[tuple[int, bytes, float]] = deque(maxlen=_MOST_UNEXAMINED)
        self._previous: tuple[int, bytes, int] = -2, b"", 0
        #: Universes in a row with a lit last pixel and two zeros after it, and which of its channels were lit.
        self._padded, self._lit_before_padding = 0, set[int]()

    def apply_plan(self, plan: Plan) -> None:
        super().apply_plan(plan)
        self._unexamined.clear()
        self.universes = self.settings.universes(plan.channels)

    def tick(self, now: float) -> None:
        for universe in list(self._contested):
            for key, source in list(self._sources[universe].items()):
                if now - source.heard > SOURCE_TIMEOUT_S:
                    self._forget(universe, key, now)
        super().tick(now)

    def review(self, now: float) -> None:
        while self._unexamined:
            self._examine(*self._unexamined.popleft())
        super().review(now)

    def _piece(self, header_bytes: int, sequence_at: int, universe: int, slots: bytes) -> Piece:
        start, size = self._span(universe)
        return Piece(header_bytes, start, min(size, len(slots)), [sequence_at], sequence_at)

    def _window(self, size: int) -> int:
        """For `Numbering.take`."""
        return 0 if self._is_catching_up else size

    def _room(self) -> int:
        return self._span(self.universes.stop)[0]

    def _how_to_shift(self, channels: int) -> str:
        first = self.settings.universe_at(channels)
        cure = "check `universe` and `offset`" if self.settings.offset else f"set `universe` = {first}"
        return (
            f"The sender starts at universe {first}, and the canvas at {self.universes.start}. "
            f"If they should match, {cure} in [input.{self.name}]."
        )

    def _examine(self, universe: int, slots: bytes, now: float) -> None:
        """Look for signs of a mismatch. A universe's size only matters, and shows, if the next one follows."""
        start, size = self._span(universe)
        self._reach.note(start, start + min(len(slots), size), now)
        (before, full, size), self._previous = self._previous, (universe, slots, size)
        if before != universe - 1 or before not in self.universes:
            return
        missing = len(full) < size and start - size + len(full) < self.plan.channels
        if missing or (len(full) > size and universe in self.universes and any(full[size:])):
            self._suggest_size(f"has {len(full)} channels", size, len(full), now)
        elif size == MAX_SLOTS and universe in self.universes and self._seems_padded(full):
            self._suggest_size(f"seems to have {_RGB_SLOTS} channels and padding", size, _RGB_SLOTS, now)

    def _seems_padded(self, slots: bytes) -> bool:
        if any(slots[_RGB_SLOTS:]):
            self._padded, self._lit_before_padding = 0, set()
        elif any(last_pixel := slots[_RGB_SLOTS - 3 : _RGB_SLOTS]):
            self._padded += 1
            self._lit_before_padding |= {place for place, level in enumerate(last_pixel) if level}
        return self._padded >= _TELLING_UNIVERSES and len(self._lit_before_padding) == 3

    def _suggest_size(self, finding: str, written: int, size: int, now: float) -> None:
        self.hints.add(
            "size",
            f"A universe of the sender's {finding}, and the file says {written}. "
            f"If all are like it, set `channels` = {size} in [input.{self.name}].",
            now,
        )

    def _source(self, universe: int, key: Hashable, now: float) -> Source:
        if universe not in self.universes:
            raise Refused(
                "out_of_range",
                f"universe {universe}, and the canvas is {self.universes.start} to {self.universes.stop - 1}. "
                f"If it is meant for it, set `universe` in [input.{self.name}]",
            )
        sources = self._sources.setdefault(universe, {})
        source = sources.get(key)
        if source is None or now - source.heard > SOURCE_TIMEOUT_S:
            for lost in [other for other in sources if now - sources[other].heard > SOURCE_TIMEOUT_S]:
                del sources[lost]
            if len(sources) >= MAX_SOURCES:
                raise Refused("too_many_sources", f"universe {universe} has {MAX_SOURCES} already")
            source = sources[key] = Source(now)
            if len(sources) > 1:
                self._contested.add(universe)
        return source

    def _take(self, universe: int, source: Source, now: float, hold_until: float | None) -> None:
        """Use the source's data, if the universe is its."""
        if universe in self._contested and self._winner(universe) is not source:
            raise Refused("outranked", f"another source has universe {universe}")
        assembler, (start, size) = self._assembler, self._span(universe)
        if not size:
            raise Refused("out_of_range", f"the file gives universe {universe} no channels")
        assembler.write(start, source.data, now, hold_until, size)
        if hold_until is None and assembler.is_complete:
            assembler.finish(now)

    def _forget(self, universe: int, key: Hashable, now: float) -> None:
        sources = self._sources[universe]
        was_winner = self._winner(universe) is sources[key]
        del sources[key]
        if len(sources) < 2:
            self._contested.discard(universe)
        # The next source may be sending only once a second, so its last data takes over at once.
        heir = self._winner(universe) if was_winner and sources else None
        if heir is not None and heir.data and now - heir.heard <= SOURCE_TIMEOUT_S:
            self._take(universe, heir, now, None)
        if not any(
            now - source.heard <= SOURCE_TIMEOUT_S for each in self._sources.values() for source in each.values()
        ):
            self._assembler.finish(now)
            self._sink.release(self, now)

    def _winner(self, universe: int) -> Source:
        return max(self._sources[universe].values(), key=lambda source: source.priority)
