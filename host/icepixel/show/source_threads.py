"""Steps each source in a thread of its own, so that one which waits for the disk holds up no other."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from ..plan.plan import Plan
from .mixer import Mixer
from .source import Source, Step
from .ticker import Ticker


class _SourceThread:
    def __init__(self, source: Source, mixer: Mixer) -> None:
        self.source, self._mixer = source, mixer
        #: Held for a step. It is never asked for with the mixer's lock held.
        self.stepping = threading.Lock()
        self._is_closed = False
        self.ticker = Ticker(source.name, self.step, source.wakeup)

    def step(self, now: float) -> float:
        with self.stepping:
            if self._is_closed:
                return math.inf
            step = self.source.step(now, self._mixer.on_air())
            self._mixer.take(self.source.name, step, time.monotonic())
            return step.due

    def close(self) -> None:
        self.ticker.close()
        with self.stepping:
            self._is_closed = True
            self.source.close()


class SourceThreads:
    """One thread at a time may start, stop or pause them."""

    def __init__(self) -> None:
        #: Replaced and never changed, so that any thread may read it.
        self._threads: dict[str, _SourceThread] = {}

    @property
    def failure(self) -> BaseException | None:
        return next(filter(None, (thread.ticker.failure for thread in self._threads.values())), None)

    @property
    def busy_since(self) -> float:
        return min((thread.ticker.busy_since for thread in self._threads.values()), default=math.inf)

    def get(self, name: str) -> Source | None:
        thread = self._threads.get(name)
        return thread.source if thread else None

    def start(self, source: Source, mixer: Mixer) -> None:
        """In place of the source of that name, if there is one."""
        if (before := self._threads.get(source.name)) is not None:
            before.close()
        self._threads = self._threads | {source.name: _SourceThread(source, mixer)}
        source.wakeup.set()  # `wake` could not reach it during its first step

    def stop(self, name: str) -> None:
        if (thread := self._threads.get(name)) is not None:
            self._threads = {other: each for other, each in self._threads.items() if other != name}
            thread.close()

    def wake(self) -> None:
        for thread in self._threads.values():
            thread.source.wakeup.set()

    def await_step(self, name: str) -> None:
        """Return once the mixer knows of what has been changed in that source."""
        if (thread := self._threads.get(name)) is not None:
            thread.step(time.monotonic())
            thread.source.wakeup.set()  # it may be due sooner than its thread thinks

    @contextmanager
    def paused_for(self, plan: Plan, mixer: Mixer) -> Iterator[dict[str, Step]]:
        """Each source's first step under a new plan. None takes another until the caller has put that in force."""
        with ExitStack() as stack:
            stack.callback(self.wake)
            for thread in self._threads.values():
                stack.enter_context(thread.stepping)
            on_air = mixer.on_air()._replace(plan=plan)
            yield {name: thread.source.step(time.monotonic(), on_air) for name, thread in self._threads.items()}

    def close(self) -> None:
        for name in self._threads:
            self.stop(name)
