"""`icepixel serve` as the command runs it, in a thread of this process."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from unittest import mock

from icepixel.cli import serve
from icepixel.plan.listeners import DEFAULT_PORTS
from tests.support.serving import Served
from tests.support.sites import wait_until


@contextmanager
def running(path, *, fall_back=False):
    """Whatever names no port gets a free one."""
    stop, started = threading.Event(), []
    with (
        mock.patch.dict(DEFAULT_PORTS, dict.fromkeys(DEFAULT_PORTS, 0)),
        mock.patch.object(serve, "_stop_signal", lambda: nullcontext(stop)),
        mock.patch.object(serve, "_announce", lambda *parts: started.append(parts)),
        ThreadPoolExecutor(1) as pool,
    ):
        ending = pool.submit(serve.serve, path, fall_back)
        try:
            wait_until(lambda: started or ending.done())
            with (served := Served(*(started or ending.result())[0])).udp:
                yield served
        finally:
            stop.set()
            ending.result()
