"""An engine whose file a test edits while it runs."""

from contextlib import closing, contextmanager

import numpy as np

from icepixel.installation.engine import Engine
from icepixel.plan.loader import load_plan
from tests.support.rigs import write_toml
from tests.support.sites import wait_until


class Running:
    def __init__(self, folder, document):
        self._path, self.document, self._levels = folder / "site.toml", document, None
        self.engine = Engine.open(write_toml(self._path, **document), missing_ok=True)
        self.status, self.close = self.engine.status, self.engine.close

    def show(self, **levels):
        """Fill the strips of those names with a grey, and the others with black."""
        self._levels = levels
        self.engine.show(self._picture(self.engine.plan), overtake=False)
        self.engine.flush()

    def edit(self, **tables):
        """Replace those tables of the file. Each strip keeps its grey."""
        self.document |= tables
        plan = load_plan(write_toml(self._path, **self.document))
        self.engine.apply_plan(plan, None if self._levels is None else self._picture(plan))
        wait_until(lambda: all(board.connected or board.problem for board in self.status().boards))
        self.engine.flush()

    def _picture(self, plan):
        canvas = np.zeros(plan.channels, np.uint8)
        for area in plan.areas:
            canvas[area.start : area.stop] = self._levels.get(area.name, 0)
        return canvas


def boards(*names, **keys):
    return [{"name": name, "url": f"model://{name}.toml", **keys} for name in names]


def supply(limit_ma, **keys):
    return [{"name": "psu", "limit_ma": limit_ma, **keys}]


@contextmanager
def running(folder, rigs, strips, **tables):
    """`rigs` has each board's strips, or its whole rig file, by the board's name."""
    for name, rig in rigs.items():
        write_toml(folder / f"{name}.toml", **rig if isinstance(rig, dict) else {"strip": rig})
    with closing(Running(folder, {"board": boards(*rigs), "strip": strips} | tables)) as site:
        yield site


def greys(latches):
    """The values that the first LED has shown."""
    return {int(latch.pixels[0, 0]) for latch in latches}
