"""One recording: frames that come when they come, written at a fixed step."""

import os
from contextlib import suppress
from itertools import count
from pathlib import Path

from ...plan.bundle import check_room
from ...plan.plan import Plan
from ...plan.saving import make_folder
from ...render.pipeline import fitted
from ..players.fseq_writer import writer_for
from ..players.player import Canvas
from ..players.sequence_folder import SequenceFolder

#: In the name of a file that is being recorded, or whose recording was cut off.
UNFINISHED = " (unfinished"


class Take:
    """It grows under a name of its own, as a file that can be played at any moment. Methods may raise `OSError`."""

    def __init__(self, plan: Plan, name: str, step_ms: int) -> None:
        folder = SequenceFolder(plan.shows_folder)
        self._target, self._earlier = folder.path_of(f"{name}.fseq"), folder.path_of(f"{name} (before).fseq")
        self.channels, self._step_s = plan.channels, step_ms / 1000
        make_folder(plan.shows_folder)
        check_room(plan.shows_folder, 0)
        paths = (folder.path_of(f"{name}{UNFINISHED}{f' {n}' if n > 1 else ''}).fseq") for n in count(1))
        self.path: Path = next(path for path in paths if not path.exists())
        self._file = self.path.open("xb")
        try:
            self._writer = writer_for(plan, self._file, step_ms, self._sync)
        except BaseException:
            self._file.close()
            self.path.unlink()
            raise
        #: When the first frame came. The newest one, and the number of its step.
        self._began = 0.0
        self._held: tuple[Canvas, int] | None = None

    @property
    def seconds(self) -> float:
        return (self._held[1] + 1) * self._step_s if self._held else 0

    def add(self, canvas: Canvas, arrived: float) -> None:
        """It goes to the nearest step. So the recording keeps its length, whatever the sender's rate and jitter."""
        if self._held is None:
            self._began = arrived
        self.hold_until(arrived)
        self._held = fitted(canvas, self.channels), self._writer.frames

    def hold_until(self, when: float) -> None:
        """Repeat the newest frame up to that time."""
        self._repeat_up_to(round((when - self._began) / self._step_s))

    def finish(self, *, is_whole: bool) -> None:
        """It ends with the last frame that came. Only a whole one takes the place of an earlier file, which is kept."""
        if self._held is not None:
            self._repeat_up_to(self._held[1] + 1)
            self._writer.end_block()
            self._writer.cut_to(self._held[1] + 1)
            self._sync()
            self._file.close()
            if is_whole:
                with suppress(FileNotFoundError):
                    self._target.replace(self._earlier)
                self.path = self.path.replace(self._target)
        self.abandon()

    def abandon(self) -> None:
        """The whole blocks stay, under its own name."""
        with suppress(OSError):
            self._file.close()
        if not self._writer.whole_frames:
            self.path.unlink(missing_ok=True)

    def _repeat_up_to(self, step: int) -> None:
        writer = self._writer
        while self._held is not None and writer.frames < step:
            writer.add_frame(self._held[0].data)
            if not writer.pending_frames:
                check_room(self.path.parent, 0)

    def _sync(self) -> None:
        self._file.flush()
        os.fsync(self._file.fileno())
