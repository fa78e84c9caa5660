"""A board's states, and all that changes them. docs/architecture.md has the same table.

A board that is online gets frames. Only one that is running is waited for, so no other can hold up the rest.
"""

from enum import Enum


class State(Enum):
    #: The first attempt to open and scan it.
    OPENING = "opening"
    RUNNING = "running"
    #: Its USB is late, or frames have piled up.
    LAGGING = "lagging"
    #: It is scanning, or doing a task. Its frames wait.
    BUSY = "busy"
    #: Its thread is stuck in a transfer.
    HUNG = "hung"
    #: It has failed, and is tried again and again.
    OUT = "out"

    @property
    def is_online(self) -> bool:
        return self in (State.RUNNING, State.LAGGING, State.BUSY)

    @property
    def is_lost(self) -> bool:
        return self in (State.HUNG, State.OUT)


class Event(Enum):
    OPENED = "opened"
    FELL_BEHIND = "fell behind"
    CAUGHT_UP = "caught up"
    BEGAN_WORK = "began work"
    #: Its thread has come back for the next action.
    FINISHED = "finished"
    HUNG = "hung"
    FAILED = "failed"


_TROUBLE = {Event.HUNG: State.HUNG, Event.FAILED: State.OUT}

#: Any other event leaves the state as it is.
TRANSITIONS: dict[State, dict[Event, State]] = {
    State.OPENING: {Event.OPENED: State.RUNNING, **_TROUBLE},
    State.RUNNING: {Event.FELL_BEHIND: State.LAGGING, Event.BEGAN_WORK: State.BUSY, **_TROUBLE},
    State.LAGGING: {Event.CAUGHT_UP: State.RUNNING, Event.BEGAN_WORK: State.BUSY, **_TROUBLE},
    State.BUSY: {Event.FINISHED: State.RUNNING, **_TROUBLE},
    # Even if the transfer ends well, the board has missed frames, and nothing is assumed of it.
    State.HUNG: {Event.FINISHED: State.OUT, Event.FAILED: State.OUT},
    State.OUT: {Event.OPENED: State.RUNNING, Event.HUNG: State.HUNG},
}
