"""The virtual installation of `icepixel demo --web`."""

from pathlib import Path
from random import Random
from typing import Any

import numpy as np
import tomlkit
from PIL import Image

from icepixel_boards.tools import write_text

from ..driver.chips import GEN2_CHIP

_FRAMES, _FRAME_MS = 120, 40


def _write_animation(path: Path) -> None:
    y, x = np.mgrid[0:32, 0:64] / 10
    frames = []
    for phase in np.linspace(0, 2 * np.pi, _FRAMES, endpoint=False):
        wave = x / 2 + np.sin(y + phase) + np.cos(x - phase) / 2 + phase
        frames.append(Image.fromarray((255 * np.cos(wave[..., None] / 2 + (0, 1.05, 2.1)) ** 4).astype(np.uint8)))
    frames[0].save(path, save_all=True, append_images=frames[1:], duration=_FRAME_MS, compress_level=1)


def write_demo_site(folder: Path, listen: str) -> Path:
    """A matrix, a ring and some strips. One of those is broken, and two have no name yet."""
    random = Random(1)

    def gen2(port: int, leds: int) -> dict[str, Any]:
        return {"port": port, "chip": GEN2_CHIP.name, "leds": leds, "fixed_id": "".join(random.choices("01", k=leds))}

    roof, left, right, path = gen2(0, 48), gen2(1, 20), gen2(1, 20), gen2(2, 48)
    sign, ring = {"port": 3, "chip": "ws2812b", "leds": 192}, {"port": 4, "chip": "sk6812-rgbw", "leds": 32}
    rig = {"strip": [roof, left, right, path | {"dead_after": 31}, sign, ring, gen2(1, 12), gen2(5, 30)]}
    site = {
        "board": [{"name": "garden", "url": "model://rig.toml"}],
        "supply": [{"name": "shed", "limit_ma": 10_000}],
        "strip": [
            {"name": "roof", **roof},
            {"name": "left window", **left, "at": [0, 2]},
            {"name": "right window", **right, "at": [28, 2]},
            {"name": "sign", **sign, "matrix": {"width": 16, "height": 12, "serpentine": True}, "at": [2, 4]},
            {"name": "wreath", **ring, "white_from_rgb": True, "points": "ring.json", "at": [32, 4.4]},
            {"name": "path", **path, "at": [0, 17]},
        ],
        "input": {"when_idle": "play", "file": "waves.png"},
        "web": {"listen": listen},
    }
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    points = ",".join(f'{{"point": [{np.cos(angle):.4f}, {np.sin(angle):.4f}, 0]}}' for angle in angles)
    write_text(folder / "ring.json", f"[{points}]")
    write_text(folder / "rig.toml", tomlkit.dumps(rig))
    write_text(folder / "site.toml", tomlkit.dumps(site))
    _write_animation(folder / "waves.png")
    return folder / "site.toml"
