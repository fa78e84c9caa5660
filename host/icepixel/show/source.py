"""What all sources of pictures have in common.

A source is told the time and what is on air. It answers with a `Step`: its claim to the LEDs, its picture, and when
it is next due. It knows neither the mixer nor other sources, so a test can step it with no thread.
"""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import ClassVar, NamedTuple

from ..inputs.receiver import Receiver
from ..plan.plan import Plan
from .players.player import Canvas


class Rank(IntEnum):
    """The higher one wins."""

    #: It wants nothing.
    NONE = 0
    #: The fade or the file of `when_idle`.
    IDLE = 1
    LIGHT_OFF = 2
    SCHEDULE = 3
    LIGHT = 4
    #: A show that the page or the API has asked for.
    REQUEST = 5
    #: An input that has been silent for `timeout_s`, and whose protocol asks for more patience than that.
    PAUSED_INPUT = 6
    INPUT = 7
    #: It lies over the winner, which goes on below it.
    OVERLAY = 8


class Claim(NamedTuple):
    """It stands until its source makes another. Only an input's ends by itself, when it loses or times out."""

    rank: Rank
    #: What the status calls the source while it wins.
    label: str = "idle"
    #: For inputs: `priority` in the file, when the frame came, and the protocol's own time-out if it has one.
    priority: int = 0
    heard: float = 0
    own_timeout_s: float | None = None
    least_timeout_s: float = 0
    #: The inputs that may not show; and by input, the level to which its pictures are dimmed.
    blocks: Collection[str] = ()
    dims: Mapping[str, float] = {}


NO_CLAIM = Claim(Rank.NONE)


@dataclass(frozen=True, eq=False)
class Picture:
    #: The engine keeps it, so nobody changes it.
    canvas: Canvas
    #: The input that it came from, whose colour correction and dimming go with it.
    input: str | None = None


class Step(NamedTuple):
    #: None leaves its claim as it is.
    claim: Claim | None = None
    #: None if it has no new one. It is dropped unless the claim wins.
    picture: Picture | None = None
    #: When to step again. A change of the winner or of the settings brings that forward.
    due: float = math.inf


def input_step(receiver: Receiver, canvas: Canvas, now: float) -> Step:
    """One frame of an input. It is copied here and nowhere else, since the next is put together in the same place."""
    claim = Claim(
        Rank.INPUT,
        receiver.name,
        receiver.settings.priority,
        heard=now,
        own_timeout_s=receiver.timeout_s,
        least_timeout_s=receiver.least_timeout_s,
    )
    return Step(claim, Picture(canvas.copy(), receiver.name))


class OnAir(NamedTuple):
    """What the mixer tells a source."""

    #: The file's. A trial covers all sources, so they never hear of its plan.
    plan: Plan
    #: The source whose claim wins. A source that is not the winner need not paint.
    winner: str | None = None
    #: The last one that a winner gave.
    picture: Picture | None = None
    #: When an input last gave a frame, shown or not.
    last_frame_at: float = -math.inf
    #: The page's test pattern.
    pattern: str | None = None


class Source(ABC):
    name: ClassVar[str]

    def __init__(self) -> None:
        #: Any thread may set it, to have the source stepped at once.
        self.wakeup = threading.Event()

    @abstractmethod
    def step(self, now: float, on_air: OnAir) -> Step:
        """One thread at a time calls it, and without the mixer's lock, so it may wait for the disk."""

    def close(self) -> None:  # noqa: B027
        """Let go of files."""
