"""Decides which frames the board repeats by itself: for dithering, and for chips that cannot be left alone."""

import logging
from collections.abc import Iterable, Sequence

from icepixel_gateware.protocol import MAX_REPEATING_WORDS, STEPS_PER_US, Sync

from ..driver.job import COMFORTABLE_BYTES, Job, Pace, PortSegments, frame_bytes, frame_jobs, make_job
from ..driver.queue import JobQueue
from ..driver.script import low
from .port import Port

_MAX_REPEATING_BYTES = 2 * MAX_REPEATING_WORDS

_log = logging.getLogger("icepixel")


class Refresh:
    """Makes the jobs of pictures. A frame repeats if it can; after any other job, `resuming` starts the repeats again.

    Gateware version 1 can neither repeat nor invert. It gets rounded levels, and nothing for inverted ports.
    """

    def __init__(self, queue: JobQueue, ports: Sequence[Port]) -> None:
        self._queue, self._ports = queue, ports
        #: How levels are dithered: the extra bits, the length of a frame, and the board's part on the sync wire.
        self.dithering = Pace()
        self._warned = False

    @property
    def is_supported(self) -> bool:
        return self._queue.status.version > 1

    @property
    def is_due(self) -> bool:
        """Whether the board should be repeating, and is not."""
        return not self._queue.repeats and self._wanted() is not None

    @property
    def is_in_lockstep(self) -> bool:
        """Whether the board is repeating, in step with the others on the sync wire."""
        return self._queue.repeats and self._dithers and self.dithering.sync != Sync.NONE

    @property
    def is_oversized(self) -> bool:
        """Whether the job that repeats leaves no room for another like it."""
        return (wanted := self._wanted()) is not None and self._size(wanted[0]) > COMFORTABLE_BYTES

    def numbers(self) -> list[int]:
        """The ports that are repeated. Any edge wakes sleepers, so their ports never are."""
        dithers = self._dithers
        return [
            number
            for number, port in enumerate(self._ports)
            if port.strips
            and ((dithers and port.has_levels) or (port.strips[0].chip.refresh_ms and self._supports("refresh a chip")))
            and not port.has_sleepers
        ]

    def can_drive(self, port: Port) -> bool:
        return not port.is_inverted or self._supports("invert a port")

    def frame(self, numbers: Iterable[int], sync: Sync, least_steps: int) -> list[Job]:
        dithers, needed = self._dithers, self.numbers()
        pictures = self._pictures(numbers, dithered=dithers)
        pace = self.dithering if dithers else Pace(least_steps=least_steps)
        if dithers and self._size(pictures) > COMFORTABLE_BYTES:
            # As levels, it would hold up the frames that follow.
            return frame_jobs(self._pictures(pictures, dithered=False), Pace(sync, least_steps))
        if (
            (needed or pace.sync == Sync.LEAD)
            and sync == pace.sync
            and pictures.keys() >= set(needed)
            and all(self._ports[number].may_repeat for number in pictures)
            and (dithers or self._size(pictures) <= _MAX_REPEATING_BYTES)
        ):
            return frame_jobs(pictures, self._repeating(pace, needed))
        return frame_jobs(pictures, Pace(sync, least_steps, pace.dither_bits))

    def resuming(self) -> list[Job]:
        """Starts the repeats again, unless another job comes first."""
        if (wanted := self._wanted()) is None:
            return []
        pictures, pace = wanted
        return frame_jobs(pictures, self._repeating(pace, pictures)._replace(resumes=True))

    def blackout(self) -> Job:
        """The watchdog's job."""
        ports = {number: port for number, port in enumerate(self._ports) if port.strips and self.can_drive(port)}
        scripts = {number: port.darkness() for number, port in ports.items()}
        if scripts:
            last = max(scripts, key=lambda number: scripts[number].steps)
            scripts[last] += low(max(port.reset_steps for port in ports.values()))
        needy = [number for number, port in ports.items() if port.refresh_ms and self._supports("refresh a chip")]
        return make_job(scripts, pace=self._repeating(Pace(), needy) if needy else Pace())

    def after_listens(self) -> tuple[list[Job], list[Job]]:
        """A reset, since a listen turns all ports round and an inverted strip takes that for a bit; and a refresh."""
        resets = [port.reset_steps for port in self._ports if port.is_inverted and self.can_drive(port)]
        needy = (
            n for n, port in enumerate(self._ports) if port.refresh_ms and self.can_drive(port) and not port.is_gen2
        )
        recovery = [make_job({0: low(max(resets))})] if resets else []
        return recovery, frame_jobs(self._pictures(needy, dithered=False))

    @property
    def _dithers(self) -> bool:
        return self.dithering.dither_bits > 0 and self._supports("dither")

    def _supports(self, task: str) -> bool:
        if not self.is_supported:
            self._warn_once(f"has gateware version 1, which cannot {task}. Run `icepixel program`")
        return self.is_supported

    def _warn_once(self, problem: str) -> None:
        if not self._warned:
            self._warned = True
            _log.warning("%s %s", self._queue.link.connection.url, problem)

    def _wanted(self) -> tuple[PortSegments, Pace] | None:
        numbers = self.numbers()
        if not (numbers or self.dithering.sync == Sync.LEAD):
            return None
        if self._dithers:
            pictures = self._pictures(numbers, dithered=True)
            if self._size(pictures) <= _MAX_REPEATING_BYTES:
                # Followers count on a leader's pulses, even if it has nothing to show.
                return (pictures, self.dithering) if pictures or self.dithering.sync == Sync.LEAD else None
            self._warn_once("has too many LEDs to dither. Raise dither_hz, or move strips to another board")
        pictures = self._pictures((n for n in numbers if self._ports[n].refresh_ms), dithered=False)
        return (pictures, Pace()) if pictures and self._size(pictures) <= _MAX_REPEATING_BYTES else None

    def _repeating(self, pace: Pace, numbers: Iterable[int]) -> Pace:
        if pace.dither_bits:
            return pace._replace(interval_steps=0)
        interval_ms = min(self._ports[number].refresh_ms or 0 for number in numbers)
        return pace._replace(interval_steps=round(1000 * STEPS_PER_US * interval_ms))

    def _size(self, pictures: PortSegments) -> int:
        return frame_bytes(pictures, self.dithering.least_steps)

    def _pictures(self, numbers: Iterable[int], *, dithered: bool) -> PortSegments:
        return {n: segments for n in numbers if (segments := self._ports[n].picture(dithered=dithered))}
