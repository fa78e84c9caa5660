"""Draws on strips that share one wire, whichever way they are plugged in: python examples/y_cable.py [BOARD_URL]

A Gen2 strip's fixed ID is made in its factory. So it says which strip is which, even after they have been swapped.
"""

import sys
from pathlib import Path

import icepixel

#: As `icepixel scan` prints them. These are the virtual ones of rig.toml.
COLOURS = {"101100111000": (60, 0, 0), "0110100010111101": (0, 0, 60)}

with icepixel.open(sys.argv[1] if len(sys.argv) > 1 else f"model://{Path(__file__).with_name('rig.toml')}") as board:
    for strip in board.scan():
        colour = COLOURS.get(strip.fixed_id, (10, 10, 10))
        print(f"port {strip.port}: {strip.fixed_id} has {len(strip)} LEDs, and gets {colour}")
        strip.fill(colour)
    board.show()
