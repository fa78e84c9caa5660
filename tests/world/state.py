"""What the user has done so far. Nothing here is read back from the server, so a seed always gives the same steps."""

from copy import deepcopy
from dataclasses import dataclass, field

from tests.world.world import LEDS, World

#: The channels of one universe, which no canvas exceeds.
CHANNELS = 510
IDLE_PICTURE = bytes([40, 0, 255, 0, 0, 40, 0] * CHANNELS)[:CHANNELS]
BLACK = bytes(CHANNELS)
#: The files of the shows' folder. The playlist has the first one twice.
SHOWS = {
    "a.fseq": bytes([255, 0, 40, 40, 0] * CHANNELS)[:CHANNELS],
    "b.fseq": bytes([0, 255, 255] * CHANNELS)[:CHANNELS],
}


@dataclass
class Entry:
    """A [[strip]]. Those of one strip of the world are a chain, in the file's order."""

    name: str
    strip: int
    leds: int
    supply: int | None
    #: Its other keys, as in the file.
    keys: dict = field(default_factory=dict)


@dataclass
class Supply:
    name: str
    limit_ma: int
    unknown_is_dark: bool = False


@dataclass
class Light:
    priority: int
    on: bool = False
    bri: int = 255
    #: The grey that a client has chosen, once one has.
    level: int | None = None


@dataclass
class Trial:
    entry: Entry
    #: The body of /api/try.
    request: dict
    #: Whether the server has known nothing else of that strip.
    is_a_guess: bool


@dataclass
class State:
    world: World

    # The file. Boards have their numbers in the world, and supplies are numbered as they come.
    boards: dict[int, dict] = field(default_factory=dict)
    leader: int | None = None
    supplies: dict[int, Supply] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)
    colour: dict = field(default_factory=dict)
    priorities: dict[str, int] = field(default_factory=lambda: {"ddp": 0})
    when_idle: str = "hold"
    light: Light | None = None
    #: "open" for a schedule whose window is always open, and "closed" for one that is over.
    schedule: str | None = None
    names_made: int = 0

    # The senders, and the page.
    streams: dict[str, bytes] = field(default_factory=dict)
    #: What shows while nothing else does. None if there has been no picture since the start.
    held: bytes | None = None
    #: The show that the page has asked for.
    requested: str | None = None
    page_brightness: float | None = None
    blackout: bool = False
    trial: Trial | None = None
    asleep: set[int] = field(default_factory=set)

    # The hardware.
    troubles: dict[int, str] = field(default_factory=dict)
    cut: set[int] = field(default_factory=set)
    moved: set[int] = field(default_factory=set)
    #: By strip, the supply of each LED that the file has had since the start. The server knows of no others.
    known: dict[int, list] = field(default_factory=dict)
    #: By strip and LED, the supplies of those that the server is excused from knowing of, though it may.
    forgotten: dict[tuple[int, int], int | None] = field(default_factory=dict)

    def copy(self):
        return deepcopy(self, {id(self.world): self.world})

    def new_name(self, prefix):
        self.names_made += 1
        return f"{prefix}{self.names_made}"

    def entry(self, name):
        return next(entry for entry in self.entries if entry.name == name)

    def chip_of(self, entry):
        return self.world.strips[entry.strip].chip

    def chain(self, strip):
        return [entry for entry in self.entries if entry.strip == strip]

    def spare_leds(self, strip):
        return LEDS - sum(entry.leds for entry in self.chain(strip))

    def places(self):
        """Each entry with its first LED on the strip, and its channels on the canvas."""
        channel, used = 0, {}
        for entry in self.entries:
            first, start = used.get(entry.strip, 0), entry.keys.get("channel", channel + 1) - 1
            used[entry.strip], channel = first + entry.leds, start + entry.leds * len(self.chip_of(entry).colours)
            yield entry, first, slice(start, channel)

    @property
    def channels(self):
        return max((channels.stop for _, _, channels in self.places()), default=0)

    def learn_leds(self):
        for entry, first, _ in self.places():
            self.known.setdefault(entry.strip, [])[first : first + entry.leds] = [entry.supply] * entry.leds

    def is_reachable(self, strip):
        board = self.world.strips[strip].board
        return board not in self.troubles and strip not in self.cut and self.world.can_drive(strip)

    def sync_role(self, board):
        return None if self.leader is None else "leader" if board == self.leader else "follower"

    @property
    def brightness(self):
        return self.colour.get("brightness", 1) if self.page_brightness is None else self.page_brightness

    def turn_off_unknown_strips(self):
        """With no picture since the start, black is the only one that there is to dim or to come back to."""
        self.held = BLACK if self.held is None else self.held

    @property
    def winner(self):
        """The input that shows, if any. No two have the same priority."""
        lowest = self.light.priority if self.light and self.light.on else -99
        return max(
            (name for name in self.streams if self.priorities[name] >= lowest), key=self.priorities.get, default=None
        )

    @property
    def can_send_once(self):
        """Otherwise, what shows after a single picture would depend on when its input times out."""
        return self.when_idle == "hold" and not (self.light or self.streams or self.players_picture)

    @property
    def players_picture(self):
        """None if the player claims nothing, or leaves the LEDs to a light that is on."""
        if self.requested:
            return SHOWS[self.requested]
        if self.schedule and not (self.light and self.light.on):
            return SHOWS["a.fseq"] if self.schedule == "open" else BLACK
        return None

    @property
    def light_shows(self):
        in_charge = self.light and (self.light.level is not None or self.when_idle == "hold")
        return bool(in_charge) and self.winner is None

    @property
    def canvas(self):
        """The picture that should show, before the page and the colour settings have their say."""
        if self.winner:
            is_dimmed = self.light and self.light.priority == self.priorities[self.winner]
            picture = self.streams[self.winner]
            return bytes(round(value * self.light.bri / 255) for value in picture) if is_dimmed else picture
        if self.players_picture:
            return self.players_picture
        if self.light_shows:
            return self._lights_picture()
        return IDLE_PICTURE if self.when_idle == "play" else self.held

    def _lights_picture(self):
        picture = bytearray(BLACK)
        level = round(self.light.level * self.light.bri / 255) if self.light.on else 0
        for entry, _, channels in self.places():
            pixel = [level, level, level, 0, 0][: len(self.chip_of(entry).colours)]
            picture[channels] = bytes(pixel) * entry.leds
        return bytes(picture)
