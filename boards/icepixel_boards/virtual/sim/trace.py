"""The VCD file of a simulated board."""

from itertools import count
from pathlib import Path

from icepixel_common.errors import Error
from icepixel_gateware.protocol import PORTS

_WIRES = [*(f"port{port}" for port in range(PORTS)), "dir"]
_open_paths: set[Path] = set()


class Trace:
    """Boards that are open together get FILE.vcd, FILE-2.vcd and so on. The harness calls the wires A, B, C…"""

    def __init__(self, path: Path, levels: int) -> None:
        first = path.absolute()
        names = (first.with_stem(f"{first.stem}-{number}") if number > 1 else first for number in count(1))
        self._path = next(name for name in names if name not in _open_paths)
        try:
            self._file = self._path.open("wb")
        except OSError as error:
            raise Error(f"Cannot write the trace {self._path}. Point ICEPIXEL_TRACE at a writable file.") from error
        _open_paths.add(self._path)
        head = "$timescale 1ns $end\n$scope module icepixel $end\n"
        head += "".join(f"$var wire 1 {ord('A') + bit:c} {name} $end\n" for bit, name in enumerate(_WIRES))
        head += "$upscope $end\n$enddefinitions $end\n#0\n"
        head += "".join(f"{levels >> bit & 1}{ord('A') + bit:c}\n" for bit in range(len(_WIRES)))
        self.add(head.encode())

    def add(self, lines: bytes) -> None:
        self._file.write(lines)

    def close(self, now_ns: int) -> None:
        self.add(b"#%d\n" % (now_ns + 1))
        self._file.close()
        _open_paths.discard(self._path)
