"""A strip's pixels, and the errors for bad ones."""

import importlib
import pkgutil
import random
from fractions import Fraction

import adafruit_led_animation.animation
import adafruit_pixelbuf
import numpy as np
import pytest
from adafruit_led_animation.color import BLUE, JADE, RED
from adafruit_led_animation.grid import PixelGrid
from adafruit_led_animation.group import AnimationGroup
from adafruit_led_animation.helper import PixelMap, PixelSubset, horizontal_strip_gridmap

import icepixel
from tests.support.rigs import assert_shows, open_rig, plain
from tests.support.sites import load_site

CHIPS = {"rgb": "ws2812b", "rgbw": "sk6812-rgbw", "white": "xl-5050uwc-ws2812b"}


@pytest.fixture
def board():
    with open_rig("model", [plain(port, 4, chip) for port, chip in enumerate(CHIPS.values())]) as board:
        board.rgb, board.rgbw, board.white = (board.strip(port, chip, 4) for port, chip in enumerate(CHIPS.values()))
        yield board


def test_neopixel_habits(board):
    strip = board.rgb
    strip.fill(0x010203)
    strip[0] = (255, 0, 0)
    strip[-1] = np.array([7, 8, 9])
    strip[1:3] = [0x00FF00, [4, 5, 6]]
    assert list(strip) == [(255, 0, 0), (0, 255, 0), (4, 5, 6), (7, 8, 9)]
    strip[::-2] = range(6)
    assert (strip[1], strip[2:], len(strip), strip.n) == ((3, 4, 5), [(4, 5, 6), (0, 1, 2)], 4, 4)
    board.rgbw[1:] = (5, 6, 7)
    assert board.rgbw[1:] == [(5, 6, 7, 0)] * 3
    board.rgbw[:2] = [(1, 2, 3), (1, 2, 3, 4)]
    board.white.fill(9)
    assert (board.rgbw[:2], board.white[0]) == ([(1, 2, 3, 0), (1, 2, 3, 4)], (9,))
    strip.show()
    board.flush()
    assert_shows(board, board.strips)


class Reference(adafruit_pixelbuf.PixelBuf):
    """What Adafruit's own buffer would send, in the order of our `shown`."""

    def _transmit(self, buffer):
        self.sent = np.array(buffer).reshape(len(self), -1).tolist()


@pytest.mark.parametrize("name", ["rgb", "rgbw"])
@pytest.mark.parametrize(
    "statement",
    [
        "strip[0] = (38.4, 9.25, 0)",
        "strip[-1] = [1, 255.9, -0.9]",
        "strip[np.int64(2)] = (np.float32(7.7), np.uint8(200), np.float64(0.999))",
        "strip[1] = (Fraction(7, 2), True, 0)",
        "strip[1] = np.array([1.5, 2.5, 3.5])",
        "strip[1] = b'abc'",
        "strip[3] = bytearray(b'abc')",
        "strip.fill((255 / 2, 255 / 4, 255 / 8))",
        "strip[::2] = (0.9, 1.9, 2.9)",
        "strip[1:3] = [(4.5, 5.5, 6.5), 0x010203]",
        "strip[:] = np.linspace(0, 255.5, 4 * strip.bpp).reshape(4, -1)",
        "strip.fill((9, 8, 7)); strip.brightness = 1.05",
        "strip.fill((9, 8, 7)); strip.brightness = 0.3 - 0.1 - 0.1 - 0.1",
        "strip[0] = (9, 8, 7); strip[1:] = strip[:-1]; strip[3] = [value / 2 for value in strip[1]]",
    ],
)
def test_the_leds_show_what_adafruits_buffer_would_send(board, name, statement):
    strip, reference = getattr(board, name), Reference(4, byteorder=name.upper())
    for target in (strip, reference):
        exec(statement, {"np": np, "Fraction": Fraction, "strip": target})
        target.show()
    board.flush()
    assert board.rig.strips[strip.port].shown.tolist() == reference.sent
    assert strip.brightness == reference.brightness


def test_a_strip_has_every_name_of_adafruits_class(board):
    names = {name for name in dir(Reference(1)) if name[0] != "_"} - {"parse_byteorder"} | {"n", "write", "deinit"}
    assert names <= set(dir(board.rgb))
    assert [strip.byteorder for strip in board.strips] == ["GRB", "GRBW", "WWW"]


def test_a_with_block_turns_its_strip_off_and_frees_the_port(board):
    seen, other = board.rig.strips[:2]
    board.rgbw.fill(0x010203)
    with pytest.raises(KeyError), board.rgb as strip:
        strip.fill(0x040506)
        strip.write()
        board.flush()
        assert seen.shown.all()
        raise KeyError
    assert not seen.shown.any() and other.shown.any()
    board.strip(0, "ws2812b", 2).fill(0x070809)
    board.show()
    board.flush()
    assert seen.shown[:, 0].tolist() == [7, 7, 0, 0] and board.rig.violations == []


def test_brightness_and_auto_write(board):
    board.rgb.auto_write = True
    board.rgb.fill((200, 100, 1))
    board.rgb.brightness = 0.25
    board.flush()
    assert board.rig.strips[0].shown.tolist() == [[50, 25, 0]] * 4 and board.rgb[0] == (200, 100, 1)


def test_show_takes_the_pixels_as_they_are_at_that_moment(board):
    latches = board.rig.strips[0].record()
    for value in range(50):
        board.rgb.fill(value)
        board.show()
    board.rgb.fill(0xFFFFFF)
    board.flush()
    assert [latch.pixels[0, 2] for latch in latches] == list(range(50))


def test_any_colour_order():
    with open_rig("model", [plain(0, 1, order="RGB"), plain(1, 1, "sk6812-rgbw", order="RGBW")]) as board:
        board.strip(0, "ws2812b", 1, order="brg")[0] = (1, 2, 3)
        board.strip(1, "sk6812-rgbw", 1, order="WBGR")[0] = (1, 2, 3, 4)
        board.show()
    assert [seen.shown[0].tolist() for seen in board.rig.strips] == [[3, 1, 2], [4, 3, 2, 1]]


def test_arithmetic_on_pixels_gives_ordinary_arrays(board):
    board.rgb.pixels[:] = np.full((4, 3), 8.0)
    board.rgb.pixels //= 2
    assert type(board.rgb.pixels * 0.5) is np.ndarray and board.rgb.pixels.sum() == 48


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("rgb[0] = (256, 0, 0)", "256 is outside 0 to 255"),
        ("rgb[0] = (-1, 0, 0)", "outside 0 to 255"),
        ("rgb[0] = (1, 256.0, 0)", "256.0 is outside 0 to 255"),
        ("rgb[0] = (1, 2, -1.0)", "outside 0 to 255"),
        ("rgb[0] = (1, float('inf'), 0)", "outside 0 to 255"),
        ("rgb[0] = (1, '2', 3)", "numbers from 0 to 255"),
        ("rgb[0] = 0.5", r"is \(R, G, B\)"),
        ("rgb[0.0] = 1", "no LED 0.0"),
        ("rgb.pixels[0] = (0.5, 0, 0)", "not a whole number"),
        ("rgb[0] = (float('nan'), 0, 0)", "outside 0 to 255"),
        ("rgb[0] = 0x1000000", "outside 0 to 0xFFFFFF"),
        ("rgb[0] = (1, 2, 3, 4)", r"is \(R, G, B\)"),
        ("rgb[0] = 'red'", "numbers from 0 to 255"),
        ("rgb.fill(None)", "numbers from 0 to 255"),
        ("white[0] = (1, 2, 3)", "one value"),
        ("white[0] = 256", "outside 0 to 255"),
        ("rgb[4] = 0", "no LED 4"),
        ("rgb[-5]", "no LED -5"),
        ("rgb[0:3] = [0, 0]", "3 LEDs, and was given 2"),
        ("rgb[:2] = [(1, 1, 1), (1, 1, 300)]", "300 is outside"),
        ("rgb.pixels[:] = np.ones((5, 3), np.uint8)", r"shape \(4, 3\)"),
        ("rgbw.pixels = np.ones((4, 3), np.uint8)", r"shape \(4, 4\)"),
        ("rgb.pixels[:] = np.full((4, 3), 300)", "300 is outside"),
        ("rgb.pixels[1][2] = np.int64(-3)", "-3 is outside"),
        ("rgb.pixels[:, 0] = np.linspace(0, 1, 4)", "not a whole number"),
        ("rgb.pixels -= 1", "-1 is outside"),
        ("rgb.pixels.fill(0.9)", "not a whole number"),
        ("rgb[0:1.5] = 0", "whole numbers"),
        ("rgb.pixels[9] = 1", "out of bounds"),
        ("rgb.brightness = 2", "from 0 to 1"),
        ("rgb.brightness = float('nan')", "from 0 to 1"),
    ],
)
def test_bad_colours_are_refused_and_change_nothing(board, statement, complaint):
    with pytest.raises(icepixel.Error, match=complaint):
        exec(statement, {"np": np, **vars(board)})
    assert not any(strip.pixels.any() for strip in board.strips)


class Loudness:
    rms_level = 900


ANIMATIONS = {
    "blink": lambda m, strip: m.Blink(strip, 0, RED),
    "chase": lambda m, strip: m.Chase(strip, 0, JADE),
    "colorcycle": lambda m, strip: m.ColorCycle(strip, 0),
    "comet": lambda m, strip: m.Comet(strip, 0, JADE, tail_length=7, bounce=True),
    "customcolorchase": lambda m, strip: m.CustomColorChase(strip, 0, colors=[RED, BLUE]),
    # Not MatrixRain: it makes colour values in the thousands, which Adafruit's own PixelBuf refuses too.
    "grid_rain": lambda m, strip: m.RainbowRain(PixelGrid(strip, 6, 4), 0),
    "multicolor_comet": lambda m, strip: m.MulticolorComet(strip, 0, [RED, JADE, BLUE], tail_length=6),
    "pacman": lambda m, strip: m.Pacman(strip, 0),
    "pulse": lambda m, strip: m.Pulse(strip, 0, JADE, period=0.02, min_intensity=0.1),
    "rainbow": lambda m, strip: m.Rainbow(strip, 0),
    "rainbowchase": lambda m, strip: m.RainbowChase(strip, 0),
    "rainbowcomet": lambda m, strip: m.RainbowComet(strip, 0),
    "rainbowsparkle": lambda m, strip: m.RainbowSparkle(strip, 0),
    "solid": lambda m, strip: m.Solid(strip, 0x123456),
    "sparkle": lambda m, strip: m.Sparkle(strip, 0, JADE),
    "sparklepulse": lambda m, strip: m.SparklePulse(strip, 0, JADE, period=0.02, min_intensity=0.1),
    "volume": lambda m, strip: m.Volume(strip, 0, JADE, Loudness(), max_volume=1000),
}


def test_every_adafruit_animation_is_listed():
    assert {module.name for module in pkgutil.iter_modules(adafruit_led_animation.animation.__path__)} == set(
        ANIMATIONS
    )


def animate(board, strip, animation):
    random.seed(1)
    latches = board.rig.strips[0].record()
    for _ in range(40):
        if animation.animate():
            board.flush()
            assert_shows(board, [strip])
    assert any(latch.pixels.any() for latch in latches)


@pytest.mark.parametrize("chip", ["ws2812b", "sk6812-rgbw"])
@pytest.mark.parametrize("name", ANIMATIONS)
def test_adafruit_animations_run_unchanged(name, chip):
    with open_rig("model", [plain(0, 24, chip)]) as board:
        strip = board.strip(0, chip, 24)
        animate(
            board, strip, ANIMATIONS[name](importlib.import_module(f"adafruit_led_animation.animation.{name}"), strip)
        )


@pytest.mark.slow
def test_adafruit_helpers_run_unchanged_on_the_real_gateware():
    from adafruit_led_animation.animation.comet import Comet
    from adafruit_led_animation.animation.rainbow import Rainbow

    with open_rig("sim", [plain(0, 24)]) as board:
        strip = board.strip(0, "ws2812b", 24)
        lines = PixelMap.vertical_lines(strip, 4, 3, horizontal_strip_gridmap(4))
        animate(board, strip, AnimationGroup(Comet(lines, 0, RED), Rainbow(PixelSubset(strip, 12, 24), 0)))


def test_a_part_has_a_brightness_and_a_with_block_like_a_strip(tmp_path):
    with load_site(tmp_path, [plain(0, 2), plain(1, 2)]) as site:
        first, second = site.boards["a"].rig.strips
        site.canvas[:] = 200
        with site["s0"] as part:
            part.brightness, part[1] = 0.5, (9.9, 20, 41.5)
            part.write()
            site.flush()
            assert first.shown.tolist() == [[100] * 3, [4, 10, 20]] and part[0] == (200,) * 3
        assert not first.shown.any() and (second.shown == 200).all()
