"""Which of our chips drives a string of another program."""

from dataclasses import replace

from ...driver.chips import CHIPS, Chip
from .setup import String

#: What xLights takes for the same as a WS2811, or as an RGBW chip with that timing, and has no entry of ours.
_LIKE_WS2811 = (
    "apa104 cs8812 ge8822 ink1002 ink1003 lb1908 lpd1882 lx1203 p9883 sk6813 sk6822 sm16703 sm16711 sm16712 tm1803 "
    "tm1804 tm1809 tm1812 tm18xx ucs1904 ucs1909 ucs1912 ucs2909 ucs2912 ws2818 ws281x ws2811v1.4 "
    "apa109 sk6818 sm16704"
)
_OTHER_NAMES = dict.fromkeys(_LIKE_WS2811.split(), "ws2811")
_OTHER_NAMES |= dict.fromkeys(("gs8202", "gs8206", "gs820x", "gs8206/8"), "gs8208")
_OTHER_NAMES |= {"ws2811 slow": "ws2811-400", "sk6812rgbw": "sk6812-rgbw", "pl9823": "apa106"}
_OTHER_NAMES |= {"tm1814a": "tm1814", "sm16825": "sm16825e"}
_LETTERS = {1: "W", 3: "RGB", 4: "RGBW", 5: "RGBWC"}


def chip_for(string: String) -> tuple[Chip, str] | None:
    """The chip and the order. Where its pixels have another size than the string's nodes, it is a new one."""
    protocol = string.options.protocol.removesuffix(" (16)")
    chip = CHIPS.get(_OTHER_NAMES.get(protocol, protocol))
    letters, order = _LETTERS.get(string.columns, ""), string.options.order
    if string.columns == 1:
        order = letters
    order += "".join(letter for letter in letters[3:] if letter not in order)
    if chip is None or not letters or sorted(order) != sorted(letters):
        return None
    if chip.colours != letters:
        chip = replace(chip, name=f"{chip.name}-as-{letters.lower()}", order=letters)
    return chip, order + "X" * chip.order.count("X")
