"""What the rest of a virtual board needs from its FPGA, simulated or modelled."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, ClassVar, Self

from .rig import Rig
from .rig_file import RigFile


class Fpga(ABC):
    """An FPGA with its rig. Boards on one sync wire are `peers`: they share a lock, and their time."""

    #: Whether device time passes by itself, or only while the host waits for it.
    real_time: bool
    _wires: ClassVar[dict[tuple[type, str], list[Any]]] = {}
    _wires_lock = threading.Lock()

    def __init__(self, file: RigFile) -> None:
        self.rig = Rig(file, self.moment)
        #: What the next `configure` starts.
        self.gateware_version: int = file.gateware_version
        with self._wires_lock:
            peers = [] if file.sync_wire is None else self._wires.setdefault((type(self), file.sync_wire), [])
            self.peers: list[Self] = peers
            self.lock: threading.RLock = peers[0].lock if peers else threading.RLock()
            with self.lock:
                self._join()
                peers.append(self)

    @contextmanager
    def moment(self) -> Iterator[int]:
        """Holds the board still, with its strips up to date, and gives the time."""
        with self.lock:
            yield self._catch_up()

    def transfer(self) -> AbstractContextManager[None]:
        """Around all that one USB write does."""
        return nullcontext()

    def close(self) -> None:
        with self._wires_lock, self.moment():
            if self in self.peers:
                self.peers.remove(self)
                self.peers = [self]

    @abstractmethod
    def _join(self) -> None:
        """Start at the time of `peers`, if there are any."""

    @abstractmethod
    def _catch_up(self) -> int: ...

    @abstractmethod
    def now_ns(self) -> int: ...

    @abstractmethod
    def wait(self, duration_ns: int) -> None: ...

    @abstractmethod
    def configure(self, running: bool) -> None:
        """Start the gateware afresh, or stop it."""

    @abstractmethod
    def select(self, selected: bool) -> None: ...

    @abstractmethod
    def shift(self, data: bytes, sck_hz: float) -> bytes:
        """Clock `data` out, for as long as that takes, and return what MISO carried."""
