"""What each LED should show, before any power limit."""

from typing import NamedTuple

import numpy as np

DIMMED_TOLERANCE = 1.55


class Want(NamedTuple):
    """For a run of LEDs: a [[strip]], or those that the file no longer has."""

    strip: int
    leds: slice
    supply: int | None
    #: A row for each LED, in the wire's order. None where the docs do not say.
    levels: np.ndarray | None
    #: None for LEDs that the file no longer has.
    entry: object = None
    first_channel: int | None = None

    @property
    def gain(self):
        return self.entry.keys.get("gain", 31) if self.entry else 31

    def __str__(self):
        name = self.entry.name if self.entry else "removed LEDs"
        return f"{name} (strip {self.strip}, from LED {self.leds.start})"


def wants_of(state, unsure=()):
    canvas, wants, covered = state.canvas, [], {}
    tried = state.trial.entry if state.trial else None
    for entry, first, channels in state.places():
        covered[entry.strip] = first + entry.leds
        if canvas is None or entry.strip in unsure or entry == tried:
            levels = None
        else:
            pixels = np.frombuffer(canvas, np.uint8)[channels].reshape(entry.leds, -1)
            levels = _levels(state, entry, pixels * (not state.blackout and not tried))
        wants.append(Want(entry.strip, slice(first, first + entry.leds), entry.supply, levels, entry, channels.start))
    for strip, supplies in state.known.items():
        is_open = strip in unsure or (tried and tried.strip == strip)
        black = None if is_open else np.zeros((1, len(state.world.strips[strip].chip.sheet.order)))
        wants += [Want(strip, slice(n, n + 1), supplies[n], black) for n in range(covered.get(strip, 0), len(supplies))]
    return wants


def _levels(state, entry, pixels):
    chip, keys = state.chip_of(entry), entry.keys
    white_point = [*state.colour.get("white_point", [1, 1, 1]), 1, 1][: len(chip.colours)] if "R" in chip.colours else 1
    light = (pixels / 255 * white_point) ** keys.get("gamma", state.colour.get("gamma", 1))
    light = 255 * light * state.brightness * keys.get("brightness", 1)
    light = light[::-1] if keys.get("reverse") else light
    order = keys.get("order", chip.sheet.order)
    return np.stack([0 * light[:, 0] if c == "X" else light[:, chip.colours.index(c)] for c in order], axis=1)


def expected(state, want, scale=1):
    """What the wire should carry."""
    levels = want.levels * scale * (want.strip not in state.asleep)
    if state.world.strips[want.strip].chip.sheet.framing.has_commands:
        levels[:, 0] = np.minimum(levels[:, 0], 254)
    return levels


def tolerance(state, is_limited):
    """Levels are rounded to the nearest step, but to either one by dithering. The limit may round them again."""
    return DIMMED_TOLERANCE if is_limited else 1.05 if state.colour.get("dither") else 0.55
