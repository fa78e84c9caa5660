"""Lists the Gen2 strips, and lights as many LEDs on each as its ID: python examples/identify.py [BOARD_URL]"""

import sys

import icepixel

with icepixel.open(sys.argv[1] if len(sys.argv) > 1 else "sim://") as board:
    for strip in board.scan():
        print(f"port {strip.port}, ID {strip.id}: {len(strip)} LEDs of {strip.current_ma} mA, {strip.fixed_id}")
        strip[: strip.id or 1] = (0, 40, 0)
    for fault in board.faults:
        print(fault.message)
    board.show()
