"""Changes of the file. Each changes the state, and returns the request with which the page does the same, if it can."""

from tests.world.choices import Menu, each
from tests.world.site_file import strip_keys
from tests.world.state import BLACK, CHANNELS, Entry, Light, Supply
from tests.world.world import LEDS

EDITS = Menu()
_LEAVE_BOARDS_ALONE = ("set_gain", "set_colour", "toggle_dither", "set_limit", "set_input")
_SHARES = [0.08, 0.15, 0.3, 0.6, 1.5]
_STRIP_KEYS = {"reverse": [True], "brightness": [0.5], "gamma": [2.0], "channel": [1, 100, 200]}
_COLOUR_KEYS = {"gamma": [2.2], "brightness": [0.4, 0.8], "white_point": [[1, 0.9, 0.6]], "interpolate": [True]}


def _names(state, condition=lambda entry: True):
    return [entry.name for entry in state.entries if condition(entry)]


def _can_vary(state, strip):
    """Whether the file may describe less than all of it."""
    return state.world.strips[strip].chip.can_be_cut_short and not state.world.strips[strip].fixed_id


def _set_or_remove(keys, key, value):
    if value is None:
        del keys[key]
    else:
        keys[key] = value


def _changes(keys, values):
    return [{"key": key, "value": v} for key in values for v in [*values[key], None] if v != keys.get(key)]


# Strips


def additions(state):
    options = []
    for index, strip in enumerate(state.world.strips):
        if strip.board in state.boards and (spare := state.spare_leds(index)):
            lengths = sorted({spare, min(spare, 3), min(spare, 5)}) if _can_vary(state, index) else [spare]
            options += each(strip=[index], leds=lengths, supply=state.supplies or [None])
    return options


@EDITS.item(10, additions)
def add_strip(state, strip, leds, supply):
    # A chain has one setup.
    setup = {key: value for entry in state.chain(strip) for key, value in entry.keys.items() if key == "gain"}
    state.entries.append(entry := Entry(state.new_name("s"), strip, leds, supply, setup))
    is_plain = not state.world.strips[strip].fixed_id and not setup
    return ("/api/strip", {"keys": strip_keys(state, entry)}) if is_plain else None


@EDITS.item(8, lambda state: each(name=_names(state)) if len(state.entries) > 1 else [])
def remove_strip(state, name):
    state.entries.remove(state.entry(name))
    return "/api/remove", {"strip": name}


@EDITS.item(2, lambda state: each(name=_names(state)))
def rename_strip(state, name):
    state.entry(name).name = new = state.new_name("s")
    return "/api/name", {"strip": name, "name": new}


def _lengths(state):
    return [
        {"name": entry.name, "leds": leds}
        for entry in state.entries
        for leds in (2, 5, LEDS)
        if _can_vary(state, entry.strip) and entry.leds != leds <= entry.leds + state.spare_leds(entry.strip)
    ]


@EDITS.item(5, _lengths)
def set_length(state, name, leds):
    state.entry(name).leds = leds
    return "/api/strip", {"strip": name, "keys": {"leds": leds}}


def _strip_keys(state):
    options = []
    for entry in state.entries:
        order = state.chip_of(entry).sheet.order
        swapped = order.translate(str.maketrans("RGB", "GBR"))
        values = _STRIP_KEYS | ({"order": [swapped]} if swapped != order else {})
        options += [{"name": entry.name} | change for change in _changes(entry.keys, values)]
    return options


@EDITS.item(6, _strip_keys)
def set_strip_key(state, name, key, value):
    _set_or_remove(state.entry(name).keys, key, value)
    return "/api/strip", {"strip": name, "keys": {key: value}}


@EDITS.item(6, lambda state: each(name=_names(state, lambda entry: state.chip_of(entry).sheet.gen2), gain=[0, 9, 31]))
def set_gain(state, name, gain):
    for entry in (chain := state.chain(state.entry(name).strip)):
        entry.keys["gain"] = gain
    return ("/api/setup", {"strip": name, "gain": gain}) if len(chain) == 1 else None


def _neighbours(state):
    pairs = zip(state.entries, state.entries[1:], strict=False)
    return each(name=[entry.name for entry, following in pairs if entry.strip != following.strip])


@EDITS.item(2, _neighbours)
def move_down(state, name):
    index = state.entries.index(state.entry(name))
    state.entries.insert(index + 1, state.entries.pop(index))
    return "/api/move", {"strip": name, "by": 1}


def _unused_strips(state):
    unused = [n for n, strip in enumerate(state.world.strips) if strip.board in state.boards and not state.chain(n)]
    return each(name=_names(state, lambda entry: len(state.chain(entry.strip)) == 1), strip=unused)


@EDITS.item(2, _unused_strips)
def give_name_to(state, name, strip):
    entry = state.entry(name)
    entry.strip, entry.leds, entry.keys = strip, LEDS, {}


def _other_supplies(state):
    return [
        {"name": e.name, "supply": supply} for e in state.entries for supply in state.supplies if supply != e.supply
    ]


@EDITS.item(2, _other_supplies)
def set_supply(state, name, supply):
    state.entry(name).supply = supply
    return "/api/strip", {"strip": name, "keys": {"supply": state.supplies[supply].name}}


# Boards


@EDITS.item(6, lambda state: each(board=[n for n in range(len(state.world.gateware)) if n not in state.boards]))
def add_board(state, board):
    """With its strips."""
    state.boards[board], supplies = {"name": state.new_name("b")}, list(state.supplies) or [None]
    for strip in state.world.on_board(board):
        known = state.known.get(strip)
        add_strip(state, strip, LEDS, known[0] if known and known[0] in supplies else supplies[strip % len(supplies)])


@EDITS.item(2, lambda state: each(board=state.boards) if len(state.boards) > 1 else [])
def remove_board(state, board):
    del state.boards[board]
    state.entries = [entry for entry in state.entries if entry.strip not in state.world.on_board(board)]
    if state.leader == board:
        state.leader = None


@EDITS.item(1, lambda state: each(board=state.boards))
def rename_board(state, board):
    state.boards[board]["name"] = state.new_name("b")


@EDITS.item(2, lambda state: each(board=state.boards))
def toggle_watchdog(state, board):
    _set_or_remove(keys := state.boards[board], "watchdog_s", None if "watchdog_s" in keys else 0.8)


@EDITS.item(
    3, lambda state: each(board=[n for n in (*state.boards, None) if n != state.leader] * state.world.sync_wire)
)
def set_leader(state, board):
    state.leader = board


# Supplies


@EDITS.item(2, lambda state: each(share=_SHARES) if len(state.supplies) < 3 else [])
def add_supply(state, share):
    name = state.new_name("p")
    state.supplies[number := state.names_made] = Supply(name, state.world.limit_ma(share))
    for entry in state.entries:
        entry.supply = number if entry.supply is None else entry.supply


@EDITS.item(1, lambda state: each(supply=state.supplies))
def remove_supply(state, supply):
    del state.supplies[supply]
    for entry in state.entries:
        entry.supply = next(iter(state.supplies), None) if entry.supply == supply else entry.supply


@EDITS.item(1, lambda state: each(supply=state.supplies))
def rename_supply(state, supply):
    state.supplies[supply].name = state.new_name("p")


@EDITS.item(4, lambda state: each(supply=state.supplies, share=_SHARES))
def set_limit(state, supply, share):
    state.supplies[supply].limit_ma = state.world.limit_ma(share)


@EDITS.item(1, lambda state: each(supply=state.supplies))
def toggle_unknown(state, supply):
    state.supplies[supply].unknown_is_dark ^= True


# Colour and inputs


@EDITS.item(5, lambda state: _changes(state.colour, _COLOUR_KEYS))
def set_colour(state, key, value):
    _set_or_remove(state.colour, key, value)
    if key == "brightness":
        state.page_brightness = None


@EDITS.item(3)
def toggle_dither(state):
    state.colour["dither"] = not state.colour.get("dither")


def _free_priorities(state):
    free = [priority for priority in (-1, 0, 1, 2) if priority not in state.priorities.values()]
    return each(name=["ddp", "artnet", "sacn"], priority=free)


@EDITS.item(3, _free_priorities)
def set_input(state, name, priority):
    state.priorities[name] = priority
    return "/api/input", {"input": name, "keys": {"listen": "127.0.0.1:0", "priority": priority}}


@EDITS.item(1, lambda state: each(name=sorted(state.priorities.keys() - {"ddp", *state.streams})))
def remove_input(state, name):
    del state.priorities[name]
    return "/api/input", {"input": name, "keys": None}


def _idle_choices(state):
    # The docs do not say whether a picture that is already held fades.
    choices = ["hold", "play", *["fade"] * bool(state.winner)]
    return each(when_idle=[choice for choice in choices if choice != state.when_idle])


@EDITS.item(1.5, _idle_choices)
def set_when_idle(state, when_idle):
    state.held, state.when_idle = state.canvas, when_idle


def _schedules(state):
    # Whether black shows between the schedule and what takes over from it is left open.
    can_go = state.when_idle == "hold" and not state.light
    return each(schedule=[kind for kind in ("open", "closed", *[None] * can_go) if kind != state.schedule])


@EDITS.item(1.5, _schedules)
def set_schedule(state, schedule):
    state.schedule = schedule
    if schedule is None and not state.winner:
        state.held = BLACK


@EDITS.item(1, lambda state: each(priority=[-1, 0, 1]))
def set_light(state, priority):
    state.light = state.light or Light(priority)
    state.light.priority = priority
    return "/api/input", {"input": "wled", "keys": {"listen": "127.0.0.1:0", "priority": priority}}


@EDITS.item(1, lambda state: [{}] if state.light and state.light.level is None else [])
def remove_light(state):
    """Only one that no client has set, since it would remember that."""
    state.held, state.light = state.canvas, None
    return "/api/input", {"input": "wled", "keys": None}


def is_sensible(before, name, arguments, is_running):
    """Whether the edit leaves a file that is true to the hardware, and an outcome that the docs decide."""
    after = before.copy()
    EDITS[name](after, **arguments)
    if not after.entries or after.channels > CHANNELS:
        return False
    if not is_running:
        return True
    # The server believes that LEDs beyond a new length are not there. These would show that they are.
    entry = before.entry(arguments["name"]) if name == "set_length" else None
    if entry and entry.leds > arguments["leds"] and before.chip_of(entry).needs_refreshing:
        return False
    after.learn_leds()
    old, new = ({(strip, *led) for strip in s.known for led in enumerate(s.known[strip])} for s in (before, after))
    old_dark, new_dark = (
        {led for led in leds if led[2] in s.supplies and s.supplies[led[2]].unknown_is_dark}
        for s, leds in ((before, old), (after, new))
    )
    known = {(strip, led) for strip, led, _ in old}
    vouches_for_lit_leds = any((strip, led) in known for strip, led, _ in new_dark - old_dark)
    rewires = "supply" not in name and any(supply in after.supplies for _, _, supply in old - new)
    sleeping_boards = {before.world.strips[strip].board for strip in before.asleep}
    # Sleep belongs to the Python objects of a board, and the docs do not say which edits keep those.
    return not (vouches_for_lit_leds or rewires or (sleeping_boards and name not in _LEAVE_BOARDS_ALONE))


def draw_first_edits(state, random):
    """Those that make the file with which a run starts. They are applied to `state`."""
    made = []

    def make(name, chance=1.0, **fixed):
        options = [option for option in EDITS[name].options(state) if fixed.items() <= option.items()]
        if random.random() < chance and options:
            arguments = random.choice(options)
            if not state.entries or is_sensible(state, name, arguments, is_running=False):
                EDITS[name](state, **arguments)
                made.append([name, arguments])

    for chance in (0.9, 0.5):
        make("add_supply", chance)
    for board in range(len(state.world.gateware)):
        make("add_board", 0.9 if board else 1, board=board)
    for name in ("set_length", "set_length", "add_strip", "add_strip", "set_gain", "set_gain", "toggle_watchdog"):
        make(name, 0.6)
    make("set_leader", 0.9)
    make("toggle_dither", 0.4)
    make("set_colour", 0.2, key="interpolate")
    make("set_input", 0.5)
    for name in ("toggle_unknown", "remove_strip", "set_colour", "set_light"):
        make(name, 0.2)
    make("set_when_idle", 0.1)
    make("set_schedule", 0.15)
    return made
