"""An animation from adafruit-circuitpython-led-animation, unchanged: python examples/comet.py [BOARD_URL]"""

import sys

from adafruit_led_animation.animation.comet import Comet
from adafruit_led_animation.color import JADE

import icepixel

with icepixel.open(sys.argv[1] if len(sys.argv) > 1 else "model://") as board:
    comet = Comet(board.strip(port=3, chip="ws2812b", leds=60), speed=0.02, color=JADE, tail_length=10)
    while not comet.cycle_count:
        comet.animate()
    print(board.status().frames, "frames")
