"""`icepixel serve`, noting when each frame is handed to USB and which frames the LEDs show.

The benchmarks start each board's share of a frame with `MARK` and three bytes of frame number.
"""

import json
import sys
import time
from pathlib import Path

from icepixel.cli.serve import serve
from icepixel_boards.virtual import board as virtual

MARK = b"\xa5\x5a\xc3\x3c\xa5\x5a"


def main(site):
    boards, create = [], virtual.create

    def watched(*arguments):
        board = create(*arguments)
        handed, write = {}, board.ftdi.write

        def timed_write(data):
            if (at := data.find(MARK, 0, 400)) >= 0:
                handed.setdefault(int.from_bytes(data[at + 6 : at + 9]), time.monotonic())
            write(data)

        board.ftdi.write = timed_write
        shown, strip = [], board.rig.strips[0]
        latch = strip.receive
        strip.receive = lambda frame: (shown.append(int.from_bytes(getattr(frame, "data", b"")[6:9])), latch(frame))
        boards.append({"handed": handed, "shown": shown})
        return board

    virtual.create = watched
    serve(site)
    site.with_suffix(".json").write_text(json.dumps(boards), encoding="utf-8")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
