"""A thread for something that only knows how to take its next step."""

import math
import threading
import time
from collections.abc import Callable


class Ticker:
    """`step` is told the time, and returns when it is due again. Setting `wakeup` brings that forward."""

    def __init__(self, name: str, step: Callable[[float], float], wakeup: threading.Event | None = None) -> None:
        self._step, self._wakeup = step, wakeup or threading.Event()
        #: What ended the thread, if it was not `close`.
        self.failure: BaseException | None = None
        #: When the present step began. Between steps, never.
        self.busy_since = math.inf
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=f"icepixel-{name}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping = True
        self._wakeup.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            while not self._stopping:
                self.busy_since = now = time.monotonic()
                due = self._step(now)
                self.busy_since = math.inf
                self._wakeup.wait(None if due == math.inf else max(0, due - time.monotonic()))
                self._wakeup.clear()
        except BaseException as error:
            self.failure = error
