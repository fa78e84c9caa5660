"""Colour waves from NumPy, as fast as the wire takes them: python examples/waves.py [BOARD_URL]"""

import sys

import numpy as np

import icepixel

with icepixel.open(sys.argv[1] if len(sys.argv) > 1 else "model://") as board:
    strip = board.strip(port=3, chip="ws2812b", leds=300)
    places = np.arange(len(strip))[:, None] / 10 + (0, 2, 4)
    for frame in range(200):
        strip.pixels[:] = np.rint(30 + 30 * np.sin(places - frame / 10))
        board.show()
    print(board.status().frames, "frames")
