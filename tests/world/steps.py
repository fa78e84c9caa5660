"""What a user, a sender or bad luck can do next. A step is a name and its arguments."""

import time
from contextlib import nullcontext
from random import Random

from tests.support.stage import in_time
from tests.world import edits, server
from tests.world.choices import Menu, each
from tests.world.edits import EDITS
from tests.world.oracle import excuses, isolation
from tests.world.oracle.failures import ISOLATION, Broken
from tests.world.site_file import strip_keys, text_of
from tests.world.state import BLACK, IDLE_PICTURE, Entry, Trial
from tests.world.world import LEDS

STEPS = Menu()
_FIRST_FREE_PORT = 5


def _all_strips(state):
    return range(len(state.world.strips))


def _asked(state):
    return [index for index in _all_strips(state) if state.world.strips[index].fixed_id]


@STEPS.item(24)
def settle(scene):
    scene.settle()


@STEPS.item(4, lambda state: each(ms=[2, 20, 90]))
def pause(scene, ms):
    time.sleep(ms / 1000)


# Pictures


def _picture(state, base, number):
    """Every third strip or so keeps what it has, so that there are some to hold still. Most LEDs tell the number."""
    random, picture = Random(number), bytearray(base or BLACK)
    for entry, _, channels in state.places():
        if entry.strip % 3 != 1 or number % 8 == 0 or not any(picture[channels]):
            level, density = random.choice([0, 40, 255, 255]), random.choice([0.5, 0.9])
            picture[channels] = bytes(level * (random.random() < density) for _ in picture[channels])
    return bytes(picture[: state.channels]).ljust(len(BLACK), b"\0")


def _can_send_once(state):
    """Otherwise what shows would depend on when the input times out."""
    return state.when_idle == "hold" and not state.light and not state.streams


def _frames_in(status):
    return status["frames"]["in"]


def _send(scene, name, picture):
    state = scene.state
    if name in state.streams or not _can_send_once(state):
        scene.stream(name, picture)
        return
    if scene.status["active_input"] not in (name, "idle"):
        scene.await_winner()
    state.held = picture
    scene.expect()
    scene.send(name, picture)


def _show(scene, name, numbers, pause_ms=0):
    state, frames = scene.state, _frames_in(scene.read_status())
    for number in numbers:
        _send(scene, name, _picture(state, state.streams.get(name, state.held), number))
        time.sleep(pause_ms / 1000)
    scene.wait_for("the pictures arrive", lambda status: _frames_in(status) >= frames + len(numbers))
    if state.streams:
        scene.await_winner()


def _inputs(state):
    """Mostly the one that is in use, since a change has to wait for a time-out."""
    return [*(list(state.streams) or ["ddp"]) * 8, *state.priorities]


@STEPS.item(18, lambda state: each(input=_inputs(state), picture=range(32)))
def show(scene, input, picture):
    _show(scene, input, [picture])


@STEPS.item(6, lambda state: each(input=_inputs(state), first=range(0, 32, 4), pause_ms=[0, 4, 15]))
def chase(scene, input, first, pause_ms):
    _show(scene, input, range(first + 1, first + 5), pause_ms)


@STEPS.item(1, lambda state: each(input=[name for name in state.priorities if name not in state.streams]))
def start_stream(scene, input):
    scene.stream(input, _picture(scene.state, scene.state.held, len(input)))
    scene.await_winner()


@STEPS.item(2.5, lambda state: each(input=state.streams))
def stop_stream(scene, input):
    state = scene.state
    if state.winner == input:
        scene.settle()
        state.held = BLACK if state.when_idle == "fade" else state.canvas
        scene.expect(fading=state.when_idle == "fade")
    scene.stream(input, None)
    scene.await_winner()
    if state.when_idle == "fade":
        scene.settle()


def _light_requests(state):
    # What switching off does to a stream depends on when that began.
    switches = [True] if state.winner else [True, True, False]
    return each(on=switches, bri=[51, 255], level=[40, 255]) if state.light else []


def _tell_light(scene, **more):
    scene.request("/json/state", {"seg": {"col": [[scene.state.light.level] * 3 + [0]]}, **more})


@STEPS.item(5, _light_requests)
def use_light(scene, on, bri, level):
    state, light, winner = scene.state, scene.state.light, scene.state.winner
    light.on, light.bri, light.level = on, bri, level
    if state.winner != winner:  # until the other takes over, the one has the new brightness
        scene.expect(unsure=_all_strips(state))
    else:
        scene.expect()
    _tell_light(scene, on=on, bri=bri)
    scene.await_winner()
    scene.expect()


@STEPS.item(6, lambda state: [{}] if isolation.witnesses(state) else [])
def race(scene):
    """The healthy boards must show most pictures of a quick series, while another is in trouble."""
    state = scene.state
    name, moving = state.winner or "ddp", [channels for _, _, channels in isolation.witnesses(state)]

    def draw(number):
        picture = bytearray(state.streams.get(name, state.held) or BLACK)
        for channels in moving:
            picture[channels] = bytes(255 * (n == number % 2) for n in range(len(picture[channels])))
        _send(scene, name, bytes(picture))

    scene.read_status()
    draw(0)
    scene.settle(but_for=ISOLATION)  # what the LEDs do tells more than what the status says
    if failures := isolation.race(scene, draw):
        raise Broken(*failures)


# The page


@STEPS.item(3, lambda state: each(brightness=[0.3, 0.6, 1.0]))
def set_brightness(scene, brightness):
    state, before = scene.state, scene.state.brightness
    state.page_brightness = brightness
    state.note_brightness(before)
    scene.expect()
    scene.request("/api/brightness", {"brightness": brightness})


@STEPS.item(1, lambda state: [] if state.blackout else [{}])
def black_out(scene):
    scene.state.blackout = True
    scene.state.turn_off_unknown_strips()
    scene.expect()
    scene.request("/api/blackout", {"on": True})


@STEPS.item(12, lambda state: [{}] if state.blackout else [])
def end_blackout(scene):
    scene.state.blackout = False
    scene.expect()
    scene.request("/api/blackout", {"on": False})


@STEPS.item(2.5, lambda state: each(button=["scan", "health"]))
def press(scene, button):
    scene.request(f"/api/{button}", {})


def _trials(state):
    if state.asleep:
        return []
    options = []
    for index, strip in enumerate(state.world.strips):
        chain, known = state.chain(index), state.known.get(index, [])
        if strip.board in state.boards and not strip.fixed_id and len(set(known)) <= 1:
            if chain:
                room = chain[-1].leds + state.spare_leds(index)
                lengths = [None, *([1, room] if strip.chip.can_be_cut_short else [])]
                options += each(strip=[index], led=lengths, supply=[chain[-1].supply])
            else:
                supplies = [supply for supply in state.supplies or [None] if not known or supply == known[0]]
                options += each(strip=[index], led=[None, LEDS], supply=supplies)
    tried = state.trial and state.trial.entry
    return [option for option in options if not tried or option["strip"] == tried.strip]


@STEPS.item(2, _trials)
def try_out(scene, strip, led, supply):
    """The last strip of a chain, or a new one."""
    state = scene.state
    if chain := state.chain(strip):
        entry = chain[-1]
        request = {"strip": entry.name, "keys": {}}
    else:
        entry = Entry("tried", strip, LEDS, supply)
        request = {"keys": strip_keys(state, entry)}
    state.trial = Trial(entry, request | ({"led": led} if led else {"colour": 1}))
    state.turn_off_unknown_strips()
    _join_leds(scene, strip, sum(other.leds for other in chain[:-1]) + (led or entry.leds), supply)
    scene.expect()
    scene.request("/api/try", state.trial.request)


@STEPS.item(20, lambda state: each(how=["button", "button", "button", "closing the page"]) if state.trial else [])
def end_trial(scene, how):
    trial, scene.state.trial = scene.state.trial, None
    scene.expect()
    if how == "button":
        scene.request("/api/end-try", {})
    else:
        scene.request("/api/try", trial.request | server.TRIAL_LEASE)
        time.sleep(server.TRIAL_LEASE.get("seconds", 0))
        scene.settle()


def _join_leds(scene, strip, leds, supply):
    """LEDs that the server has not known of are dark when the user adds them."""
    known = scene.state.known.setdefault(strip, [])
    if leds > len(known):
        scene.hardware.darken_from(strip, len(known))
        known += [supply] * (leds - len(known))


def _sleepers(state):
    names = [index for index in _asked(state) if state.chain(index) and state.is_reachable(index)]
    return each(strip=sorted(state.asleep.intersection(names)) or names) if state.canvas and not state.trial else []


def _set_sleep(scene, strip):
    state, wiring = scene.state, scene.state.world.strips[strip]
    scene.settle()
    board = scene.server.board(state.boards[wiring.board]["name"])
    (found,) = (found for found in board.strips if found.fixed_id == wiring.fixed_id)
    state.asleep ^= {strip}
    scene.expect()
    in_time(found.sleep if strip in state.asleep else found.wake)


@STEPS.item(1, lambda state: [] if state.asleep else _sleepers(state))
def sleep(scene, strip):
    _set_sleep(scene, strip)


@STEPS.item(8, lambda state: [option for option in _sleepers(state) if option["strip"] in state.asleep])
def wake(scene, strip):
    _set_sleep(scene, strip)


# The file


def _apply(state, change):
    request = EDITS[change[0]](state, **change[1])
    for supply in state.supplies.values():
        supply.unknown_is_dark &= server.KNOWS_UNKNOWN_KEY
    return request


def _layout(state):
    return {(entry.name, entry.strip, channels.start, channels.stop) for entry, _, channels in state.places()}


@STEPS.item(20, lambda state: each(by=["hand", "page"]))
def edit(scene, by, change):
    state, before = scene.state, scene.state.copy()
    request, state.trial = _apply(state, change), None
    if text_of(state) == text_of(before):
        state.trial = before.trial
        return
    for entry, first, _ in state.places():
        _join_leds(scene, entry.strip, first + entry.leds, entry.supply)
    state.learn_leds()
    excuses.forget_what_was_never_reached(scene.story, state)

    moves_inputs = change[0] in ("set_input", "remove_input", "set_when_idle", "set_light")
    relaid = {strip for _, strip, _, _ in _layout(state) - _layout(before)}
    # The docs do not say what becomes of the channels that a shorter canvas has left out.
    regrown = any(
        any(picture[before.channels : state.channels]) for picture in (state.held or b"", *state.streams.values())
    )
    regrown |= state.canvas is IDLE_PICTURE and state.channels > before.channels
    unsure = set()
    if before.trial or (moves_inputs and (state.streams or before.canvas != state.canvas)):
        unsure = _all_strips(state)  # a sender has to find the new port, and the page ends its trial
    elif regrown:
        unsure = {entry.strip for entry, _, channels in state.places() if channels.stop > before.channels}
    if state.light and state.light.on:
        unsure = {*unsure, *relaid}
    scene.expect(unsure=unsure, edited=True)

    version = scene.read_status()["layout_version"]
    with scene.inputs_moving() if moves_inputs else nullcontext():
        if by == "page" and request:
            scene.request(*request)
        else:
            scene.write_file()
            scene.wait_for("the edit is taken up", lambda status: status["layout_version"] != version)
    scene.fit_senders()
    if before.trial:
        scene.request("/api/end-try", {})
    if relaid and state.light and state.light.level is not None:
        _tell_light(scene)  # a new segment has a colour of its own
    if regrown and _can_send_once(state):
        _send(scene, "ddp", state.held)
    if unsure:
        scene.expect()
        scene.settle()


@STEPS.item(0.5, lambda state: [] if state.trial else [{}])
def make_a_mistake(scene):
    scene.write_file(text_of(scene.state) + "[[strip]]\nname = 1\n")
    scene.wait_for("the mistake is reported", lambda status: status["file_problem"])
    scene.write_file()
    scene.wait_for("the mended file is taken up", lambda status: not status["file_problem"])


def start(scene, changes=()):
    state = scene.state
    for change in changes:
        _apply(state, change)
    state.held, state.page_brightness, state.blackout, state.trial, state.asleep = None, None, False, None, set()
    state.known = {}
    state.learn_leds()
    if any(supply.unknown_is_dark for supply in state.supplies.values()):
        _switch_all_off_and_on(scene)
    renamed = changes and state.light and state.light.level is not None
    # Until the streams have found it, whichever comes first shows.
    has_rivals = len(state.streams) > 1 or (state.streams and (state.light or state.when_idle == "play"))
    scene.story.note_start(state, unsure=_all_strips(state) if renamed or has_rivals else ())
    scene.start()
    if renamed:
        _tell_light(scene)
    scene.await_winner()
    scene.expect()


def _switch_all_off_and_on(scene):
    """So that the user is right to vouch for dark strips."""
    state = scene.state
    for board in range(len(state.world.gateware)):
        if board not in state.troubles:
            with scene.story.upset(board, "unplugged"):
                scene.hardware.board(board).unplug()
                scene.hardware.board(board).replug()
    scene.expect(shaken=_all_strips(state))
    for strip in scene.hardware.strips.values():
        strip.power_cycle()


@STEPS.item(2.5, lambda state: each(unplug=[None] * 5 + list(state.boards)))
def restart(scene, unplug, change):
    state = scene.state
    scene.story.note_stop(state)
    scene.stop()
    if unplug is not None and unplug not in state.troubles:
        trouble(scene, unplug, "unplugged")
    start(scene, [change] if change else [])


# The hardware


def _healthy_boards(state):
    return [board for board in range(len(state.world.gateware)) if board not in state.troubles]


@STEPS.item(4, lambda state: each(board=_healthy_boards(state), kind=["unplugged", "hangs"] * 3 + ["crawls"]))
def trouble(scene, board, kind):
    scene.state.troubles[board] = kind
    scene.expect()
    with scene.story.upset(board, kind):
        scene.hardware.start_trouble(board, kind)


@STEPS.item(9, lambda state: each(board=state.troubles))
def bring_back(scene, board):
    kind = scene.state.troubles.pop(board)
    scene.expect(shaken=scene.state.world.on_board(board))
    with scene.story.upset(board, kind):
        scene.hardware.end_trouble(board, kind)


@STEPS.item(2, lambda state: each(board=_healthy_boards(state)))
def reset_fpga(scene, board):
    scene.expect(shaken=scene.state.world.on_board(board))
    with scene.story.upset(board, "reset"):
        scene.hardware.board(board).reset_fpga()


@STEPS.item(3, lambda state: each(strip=_all_strips(state)))
def power_cycle(scene, strip):
    scene.expect(shaken=[strip])
    scene.hardware.strips[strip].power_cycle()


@STEPS.item(1.5, lambda state: each(strip=[n for n in [*_asked(state) * 3, *_all_strips(state)] if n not in state.cut]))
def cut_data_line(scene, strip):
    scene.state.cut.add(strip)
    scene.expect()
    scene.hardware.strips[strip].dead_after = 0


@STEPS.item(5, lambda state: each(strip=sorted(state.cut)))
def mend_data_line(scene, strip):
    scene.settle()  # a cut that is over before it is noticed is a loose contact
    scene.state.cut.remove(strip)
    scene.expect()
    scene.hardware.strips[strip].dead_after = None


def _moves(state):
    # With its power on, it would take the picture of a strip at home that has its ID.
    away = [index for index in _asked(state) if index not in state.moved and state.chain(index)]
    return each(strip=away, keep_power=[False, True]) + each(strip=sorted(state.moved), keep_power=[False]) * 3


@STEPS.item(2, _moves)
def move(scene, strip, keep_power):
    """To a free port, or back."""
    state, wiring = scene.state, scene.state.world.strips[strip]
    state.moved ^= {strip}
    port = _FIRST_FREE_PORT + _asked(state).index(strip) if strip in state.moved else wiring.port
    scene.expect(shaken=[strip])
    with scene.story.upset(wiring.board, "moved"):
        scene.hardware.board(wiring.board).rig.move(scene.hardware.strips[strip], port, keep_power=keep_power)


def draw_step(state, random):
    while True:
        name, arguments = STEPS.draw(state, random)
        if name == "edit" or (name == "restart" and random.random() < 0.5):
            arguments = arguments | {"change": list(EDITS.draw(state, random))}
        elif name == "restart":
            arguments = arguments | {"change": None}
        if is_possible(state, name, arguments):
            return [name, arguments]


def is_possible(state, name, arguments):
    """A replay from which steps were taken out may have some that are not."""
    arguments = dict(arguments)
    change = arguments.pop("change", None)
    if arguments not in STEPS[name].options(state):
        return False
    return not change or (
        change[1] in EDITS[change[0]].options(state) and edits.is_sensible(state, *change, name == "edit")
    )
