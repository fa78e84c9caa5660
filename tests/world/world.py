"""The hardware of one run, drawn at random."""

from dataclasses import dataclass

from tests.support.rigs import GEN2
from tests.world.chips import CHIPS

LEDS = 8
NEWEST = "newest"
_REFRESHED = [name for name, chip in CHIPS.items() if chip.needs_refreshing]
_FIXED_IDS = ["10110100", "01001011", "11110010", "00011101", "11001110", "01100111", "10001001"]


@dataclass(frozen=True)
class Strip:
    """All the LEDs in a row on one data line. The file may describe them as a chain, in part, or not at all."""

    board: int
    port: int
    chip_name: str
    fixed_id: str | None = None

    @property
    def chip(self):
        return CHIPS[self.chip_name]

    def lit_ma(self, levels, gains=31):
        return self.chip.currents.lit_ma(self.chip.sheet.order, levels, gains)

    @property
    def white_ma(self):
        return self.chip.white_ma


@dataclass(frozen=True)
class World:
    #: The version on each board.
    gateware: list
    strips: list[Strip]
    sync_wire: bool

    @classmethod
    def from_data(cls, data):
        return cls(**data | {"strips": [Strip(**keys) for keys in data["strips"]]})

    @property
    def indexes(self):
        return range(len(self.strips))

    @property
    def asked(self):
        """The strips that the server can ask whether they are there."""
        return [index for index, strip in enumerate(self.strips) if strip.fixed_id]

    def on_board(self, board):
        return [index for index, strip in enumerate(self.strips) if strip.board == board]

    def can_drive(self, index):
        strip = self.strips[index]
        return not (strip.chip.sheet.inverted and self.gateware[strip.board] == 1)

    def limit_ma(self, share):
        """Enough for all LEDs when dark, and for that share of their full white."""
        return round(sum(LEDS * (strip.chip.currents.idle + share * strip.white_ma) for strip in self.strips))


def draw_world(random):
    gateware = random.choices([1, 2, NEWEST], [2, 2, 5], k=random.choice([1, 2, 2, 2, 3]))
    fixed_ids, strips = random.sample(_FIXED_IDS, len(_FIXED_IDS)), []
    for board in range(len(gateware)):
        for port in range(random.randint(2, 5 - max(2, len(gateware)) + 1)):
            kind = random.choices(["asked", "declared", "refreshed", "any"], [6, 1, 2, 9])[0]
            if kind == "asked" and len(fixed_ids) >= 3:
                strips += [Strip(board, port, GEN2, fixed_ids.pop()) for _ in range(random.choice([1, 2, 3]))]
            else:
                names = {"declared": [GEN2], "refreshed": _REFRESHED}.get(kind, list(CHIPS))
                strips.append(Strip(board, port, random.choice(names)))
    return World(gateware, strips, sync_wire=len(gateware) > 1 and random.random() < 0.5)
