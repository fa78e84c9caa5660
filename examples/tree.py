"""A tilted plane turns through a tree, and tree.gif shows what its virtual LEDs did: python examples/tree.py"""

import time
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw

import icepixel

FRAMES, FRAME_S = 60, 0.04


def photograph(positions, colours):
    """From the front, with the far LEDs drawn first."""
    places = positions[:, :2] * 300 / positions[:, 1].max() + 15
    image = Image.new("RGB", (round(places[:, 0].max()) + 15, 330))
    for led in np.argsort(-positions[:, 2]):
        ImageDraw.Draw(image).circle(places[led].tolist(), 3, tuple(colours[led].tolist()))
    return image


pictures = []
with icepixel.Installation.load(Path(__file__).with_name("tree.toml")) as site:
    around_the_middle = site.positions - np.nanmean(site.positions, axis=0)
    for angle in np.linspace(0, 2 * np.pi, FRAMES, endpoint=False):
        side = around_the_middle @ (np.cos(angle), 0.5, np.sin(angle))
        site.paint(np.where(side[:, None] > 0, (255, 40, 0), (0, 120, 255)))
        site.show()
        time.sleep(FRAME_S)

        site.flush()  # the rest is only for the GIF
        pictures.append(photograph(site.positions, site.boards["tree"].rig.strips[0].shown))

pictures[0].save("tree.gif", save_all=True, append_images=pictures[1:], duration=1000 * FRAME_S, loop=0)
print("tree.gif")
