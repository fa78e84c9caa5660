"""`icepixel convert`."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..errors import Error
from ..plan.bundle import PART_PREFIX
from ..plan.loader import load_plan
from ..plan.plan import Plan
from .check import SiteFile
from .common import console, progress_bar, writing

if TYPE_CHECKING:
    from ..show.players.fseq_writer import FseqWriter
    from ..show.players.sampler import Scaling
    from ..show.players.video import Shot


def convert(
    site: SiteFile,
    video: Annotated[Path, typer.Argument(metavar="VIDEO", help="A video, or an animated image.")],
    out: Annotated[Path, typer.Argument(metavar="OUT.fseq", help="The sequence to write.")],
    fit: Annotated[bool, typer.Option("--fit", help="Show the whole picture, and leave other LEDs dark.")] = False,
    fill: Annotated[bool, typer.Option("--fill", help="Cover all LEDs, and cut off the rest of the picture.")] = False,
    step_ms: Annotated[int, typer.Option(min=5, max=255, help="How long each frame of the sequence lasts.")] = 25,
) -> None:
    """Lay a video over the installation, and write it as a sequence. By default it is stretched to all LEDs."""
    from ..show.players.fseq_writer import writer_for
    from ..show.players.video import open_film

    if fit and fill:
        raise Error("Give only one of --fit and --fill.")
    if out.suffix.lower() != ".fseq":
        raise Error(f"The sequence's name must end in .fseq, and {out} does not.")
    plan, part = load_plan(site), out.with_name(f"{PART_PREFIX}{os.getpid()}")
    try:
        with open_film(video) as film, writing(out), part.open("wb") as file, progress_bar() as bar:
            task, writer = bar.add_task(video.name, total=film.seconds), writer_for(plan, file, step_ms)
            scaling: Scaling = "fit" if fit else "fill" if fill else "stretch"
            for seconds in _write(film.shots, plan, scaling, writer):
                bar.update(task, completed=seconds)
            if not writer.frames:
                raise Error(f"{video} has no picture in it.")
            writer.end_block()
            file.close()
            part.replace(out)
    finally:
        with suppress(OSError):
            part.unlink()
    console.print(f"{out}: {writer.frames:,} frames of {step_ms} ms, {writer.frames * step_ms / 1000:g} s.")
    if film.seconds and film.seconds - writer.frames * step_ms / 1000 > 1:
        console.print(f"{video} claims to last {film.seconds:.1f} s. Its pictures end earlier, so it may be cut off.")


def _write(shots: Iterator["Shot"], plan: Plan, scaling: "Scaling", writer: "FseqWriter") -> Iterator[float]:
    """Each step gets the picture that shows in its middle. Yields how far it has got, in seconds."""
    from ..show.players.sampler import Sampler

    sampler_for = lru_cache(maxsize=1)(lambda size: Sampler(plan, size, scaling))
    shot = next(shots, None)
    while shot is not None:
        following = next(shots, None)
        end_s = shot.end_s if following is None else following.start_s
        frames = round(end_s / writer.step_s) if following else max(1, round(end_s / writer.step_s))
        if frames > writer.frames:
            canvas = sampler_for(shot.picture.size).sample(shot.picture)
            while writer.frames < frames:
                writer.add_frame(canvas.data)
        shot = following
        yield end_s
