"""An installation, as programs see it."""

import os
import threading
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from icepixel_boards.cache import Progress
from icepixel_common.userfile import TomlFile, normal_name, suggest

from ..board import Board
from ..driver.pixels import CheckedArray, Pixels, dimmed
from ..errors import BadValue, Error
from ..plan.schema import Colour
from .engine import Engine
from .painting import Brush
from .status import SiteStatus, StripStatus


class UnknownName(Error, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])


class CanvasView(Pixels):
    """A named strip or layout: its own pixels of the canvas."""

    def __init__(self, array: NDArray[np.uint8], positions: NDArray[np.float32], site: "Installation") -> None:
        super().__init__(array)
        self._positions, self._site = positions.view(), site
        self._positions.flags.writeable = False

    @property
    def positions(self) -> NDArray[np.float32]:
        """Its own rows of the installation's `positions`."""
        return self._positions

    def show(self) -> None:
        """The same as the installation's `show`."""
        self._site.show()

    def deinit(self) -> None:
        """Turn these LEDs off, and return once they are."""
        super().deinit()
        self._site.flush()


class _Boards(dict[str, Board]):
    def __missing__(self, name: str) -> Board:
        raise UnknownName(f"No board named {name!r} is open. {suggest(str(name), self)}")


class Installation:
    """Strips on any number of boards as one canvas. It looks after its boards from threads of its own."""

    def __init__(self, engine: Engine) -> None:
        """Use `Installation.load` instead."""
        self._engine, self._plan = engine, engine.plan
        self._colour_lock = threading.Lock()
        canvas = np.zeros(self._plan.channels, np.uint8)
        self._views = {
            a.name: CanvasView(canvas[a.start : a.stop].reshape(-1, a.columns), a.points, self)
            for a in self._plan.areas
        }
        self._canvas = canvas.view(CheckedArray)
        self._brush = Brush(self._plan.areas)

    @classmethod
    def load(
        cls, path: str | os.PathLike[str], *, missing_ok: bool = False, progress: Progress = lambda step: None
    ) -> Self:
        """Read an installation file, and open its boards. With `missing_ok`, absent ones are opened when they come."""
        if not isinstance(path, str | os.PathLike):
            raise BadValue(f"Give the path of an installation file, not {path!r}.")
        return cls(Engine.open(Path(path), missing_ok=missing_ok, progress=progress))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    def __getitem__(self, name: str) -> CanvasView:
        name = normal_name(str(name))
        if name in self._views:
            return self._views[name]
        if layout := next((output.area.name for output in self._plan.outputs if output.name == name), None):
            raise UnknownName(f"Strip {name!r} is part of layout {layout!r}. Draw on that.")
        raise UnknownName(f"There is no strip or layout {name!r}. {suggest(name, self._views)}")

    def __iter__(self) -> Iterator[str]:
        """The names of the strips and layouts, in file order."""
        return iter(self._views)

    @property
    def canvas(self) -> NDArray[np.uint8]:
        """All channels, flat: the strips in file order, or where their `channel` says."""
        return self._canvas

    @canvas.setter
    def canvas(self, values: ArrayLike) -> None:
        self._canvas[:] = values

    @property
    def positions(self) -> NDArray[np.float32]:
        """For each pixel x to the right, y down and z away, in LED pitches. NaN where it has no place."""
        return self._plan.points

    def paint(self, colours: ArrayLike) -> None:
        """Set all pixels, from a row of R, G and B for each row of `positions`. NaN is dark."""
        self._brush.paint(self._canvas.view(np.ndarray), colours)

    @property
    def boards(self) -> Mapping[str, Board]:
        return _Boards(self._engine.boards)

    @property
    def colour(self) -> dict[str, Any]:
        """The colour settings in force, by their keys in the file."""
        return self._engine.colour.model_dump()

    def set_colour(self, **changes: Any) -> None:
        """Change keys of the file's [colour] table, until the installation is closed."""
        changes = {key: list(value) if isinstance(value, tuple) else value for key, value in changes.items()}
        checker = TomlFile(self._plan.path, "")
        with self._colour_lock:
            colour = checker.validate(Colour, self.colour | changes)
            if colour is None or checker.mistakes:
                raise BadValue(" ".join(f"{mistake.place[0]}: {mistake.message}" for mistake in checker.mistakes))
            if self._engine.ended is None:
                self._engine.set_colour(colour)

    def show(self, *, wait: bool = True) -> None:
        """Send the canvas to all boards. Without `wait` it returns at once, and may overtake the picture before."""
        picture, parts = np.array(self._canvas), self._views
        for area in self._plan.areas:
            if (part := parts.get(area.name)) is not None and part.brightness != 1:
                picture[area.start : area.stop] = dimmed(picture[area.start : area.stop], part.brightness)
        self._engine.show(picture, overtake=not wait)

    def flush(self) -> None:
        """Return once the last picture has latched on every board that is there."""
        self._engine.flush()

    def status(self) -> SiteStatus:
        """What is known of the boards, strips and supplies. It costs the show nothing."""
        return self._engine.status()

    def check_health(self) -> list[StripStatus]:
        """Count the LEDs of every strip that has a fixed ID. This pauses the show for 80 µs an LED."""
        self._engine.count_leds()
        return [strip for strip in self.status().strips if strip.name is not None]

    def scan(self) -> list[StripStatus]:
        """Look for Gen2 strips on every port without a plain strip. All boards listen from now on."""
        self._engine.scan()
        return self.status().strips

    def close(self) -> None:
        """Flush, and let go of the boards. The LEDs stay as they are."""
        self._engine.close()
