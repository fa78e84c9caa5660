"""Which of our chips drives a string of another program."""

from dataclasses import replace

from ...driver.chips import CHIPS, Chip, colours_of
from .setup import String

#: What xLights takes for the same as a WS2811, or as an RGBW chip with that timing, and has no entry of ours.
_LIKE_WS2811 = (
    "apa104 cs8812 ink1002 ink1003 lb1908 lpd1882 lx1203 p9883 sk6813 sm16703 sm16711 sm16712 tm1809 tm1812 tm18xx "
    "ucs1909 ucs2909 ucs2912 ws2818 ws281x ws2811v1.4 apa109 sk6818 sm16704"
)
#: T0H, T1H and the period of slower chips: the TM1803's from its datasheet, and the others as FPP sends them.
_SLOWER = {
    "tm1803": (680, 1360, 2040),
    "tm1804": (500, 1000, 1500),
    "tm1809slow": (500, 1000, 1500),
    "gw6205": (750, 1625, 2375),
    "ucs1912": (250, 1250, 1625),
    "ge8822": (375, 1000, 1375),
}
_SET_BY_RESISTORS = ("tm1803", "tm1804", "tm1809slow")
_CHIPS = CHIPS | {
    name: Chip(
        name=name, order="RGB", t0h_ns=zero, t1h_ns=one, period_ns=period, current_varies=name in _SET_BY_RESISTORS
    )
    for name, (zero, one, period) in _SLOWER.items()
}
_OTHER_NAMES = dict.fromkeys(_LIKE_WS2811.split(), "ws2811")
_OTHER_NAMES |= dict.fromkeys(("gs8202", "gs8206", "gs820x", "gs8206/8"), "gs8208")
_OTHER_NAMES |= {"ws2811 slow": "ws2811-400", "ws2811slow": "ws2811-400", "pl9823": "apa106", "sk6822": "apa106"}
_OTHER_NAMES |= {"sk6812rgbw": "sk6812-rgbw", "ucs1904": "ucs2903", "tm1814a": "tm1814", "sm16825": "sm16825e"}
_LETTERS = {columns: colours_of(columns) for columns in (1, 3, 4, 5)}


def chip_for(string: String) -> tuple[Chip, str] | None:
    """The chip and the order. Where its pixels have another size than the string's nodes, it is a new one."""
    protocol = string.options.protocol.removesuffix(" (16)").removesuffix(" 16 bit")
    chip = _CHIPS.get(_OTHER_NAMES.get(protocol, protocol))
    letters, order = _LETTERS.get(string.columns, ""), string.options.order
    if chip is not None and string.columns == 3 and (len(chip.colours) > 3 or "W" in order):
        # RGB pixels for LEDs that have white too.
        chip = chip if len(chip.colours) > 3 else replace(chip, name=f"{chip.name}-as-rgbw", order="RGBW")
        colours = iter(order)
        if sorted(order) == sorted(letters):
            order = "".join(next(colours) if letter in letters else letter for letter in chip.order.replace("X", ""))
        return (chip, order + "X" * chip.order.count("X")) if sorted(order) == sorted(chip.colours) else None
    if string.columns == 1:
        order = letters
    order += "".join(letter for letter in letters[3:] if letter not in order)
    if chip is None or not letters or sorted(order) != sorted(letters):
        return None
    if chip.colours != letters:
        chip = replace(chip, name=f"{chip.name}-as-{letters.lower()}", order=letters)
    return chip, order + "X" * chip.order.count("X")
