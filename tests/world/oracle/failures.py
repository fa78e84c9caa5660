"""What the oracle reports."""

import time
from dataclasses import dataclass, field

POWER, ISOLATION, CONVERGENCE, NO_NEEDLESS_CHANGE = "power", "isolation", "convergence", "no needless change"


def spell(levels):
    """A strip's levels, LED by LED."""
    return " ".join(",".join(f"{round(level, 1):g}" for level in led) for led in levels)


@dataclass(frozen=True)
class Failure:
    promise: str
    message: str
    at: int = field(default_factory=time.monotonic_ns)


class Broken(Exception):
    """The run cannot go on. Its arguments are the failures."""
