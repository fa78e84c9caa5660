"""A thread for something that only knows how to take its next step."""

import threading
import time
from collections.abc import Callable


class Ticker:
    """`step` is told the time, and returns when it is due again. Setting `news` brings that forward."""

    def __init__(self, name: str, step: Callable[[float], float], news: threading.Event) -> None:
        self._step, self._news = step, news
        #: What ended the thread, if it was not `close`.
        self.failure: BaseException | None = None
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name=f"icepixel-{name}", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping = True
        self._news.set()
        self._thread.join()

    def _run(self) -> None:
        try:
            while not self._stopping:
                self._news.wait(max(0, self._step(time.monotonic()) - time.monotonic()))
                self._news.clear()
        except BaseException as error:
            self.failure = error
