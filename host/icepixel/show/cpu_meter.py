"""How much CPU time the server takes."""

import time

_SHORTEST_S = 1.0


class CpuMeter:
    def __init__(self) -> None:
        #: When it was last read, the process's CPU time then, and the share up to then.
        self._last = time.monotonic(), time.process_time(), 0.0

    def share(self) -> float:
        """Of one core, since the last reading that is at least a second old. Any thread may ask."""
        then, used_s, share = self._last
        if (now := time.monotonic()) - then >= _SHORTEST_S:
            share = (time.process_time() - used_s) / (now - then)
            self._last = now, time.process_time(), share
        return share
