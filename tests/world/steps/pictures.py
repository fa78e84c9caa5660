"""What senders and WLED's clients do."""

import time
from random import Random

from tests.world.choices import STEPS, each
from tests.world.oracle import isolation
from tests.world.oracle.failures import ISOLATION, Broken
from tests.world.state import BLACK, SHOWS


def _picture(state, base, number):
    """Every third strip or so keeps what it has, so that there are some to hold still. Most LEDs tell the number."""
    random, picture = Random(number), bytearray(base or BLACK)
    for entry, _, channels in state.places():
        if entry.strip % 3 != 1 or number % 8 == 0 or not any(picture[channels]):
            level, density = random.choice([0, 40, 255, 255]), random.choice([0.5, 0.9])
            picture[channels] = bytes(level * (random.random() < density) for _ in picture[channels])
    return bytes(picture[: state.channels]).ljust(len(BLACK), b"\0")


def _frames_in(status):
    return status["frames"]["in"]


def _show(scene, name, numbers, pause_ms=0):
    state, frames = scene.state, _frames_in(scene.read_status())
    for number in numbers:
        scene.show(name, _picture(state, state.streams.get(name, state.held), number))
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
    if state.winner == input and len(state.streams) > 1:
        # Another input takes over with its next packet. Until then, whatever shows between inputs may.
        between = state.copy()
        between.streams = {}
        scene.story.note(between)
    scene.stream(input, None)
    scene.await_winner()
    if state.when_idle == "fade":
        scene.settle()


def _light_requests(state):
    # What switching off does to a stream depends on when that began.
    switches = [True] if state.winner else [True, True, False]
    return each(on=switches, bri=[51, 255], level=[40, 255]) if state.light else []


@STEPS.item(5, _light_requests)
def use_light(scene, on, bri, level):
    state, light, winner = scene.state, scene.state.light, scene.state.winner
    light.on, light.bri, light.level = on, bri, level
    was_playing, state.requested = state.requested, None
    if state.winner != winner or was_playing:  # until the other takes over, the one has the new brightness
        scene.expect(unsure=state.world.indexes)
    else:
        scene.expect()
    scene.tell_light(on=on, bri=bri)
    scene.await_winner()
    scene.expect()


@STEPS.item(1.5, lambda state: [] if state.winner else each(show=[None] * 3 if state.requested else list(SHOWS)))
def play(scene, show):
    state = scene.state
    scene.await_winner()  # a single picture's input goes on winning until it has timed out
    state.requested = show
    if show is None and not state.schedule:
        state.held = BLACK
        between = state.copy()  # what is stopped goes dark before another source takes over
        between.when_idle, between.light = "hold", None
        scene.story.note(between)
    scene.expect()
    scene.request("/api/play", {"show": show})


@STEPS.item(1, lambda state: [{}])
def record(scene):
    """It starts or ends, and must change nothing on the LEDs."""
    is_running = (scene.read_status()["recording"] or {}).get("is_running")
    scene.request("/api/record", {"name": None if is_running else "take"})


@STEPS.item(6, lambda state: [{}] if isolation.witnesses(state) else [])
def race(scene):
    """The healthy boards must show most pictures of a quick series, while another is in trouble."""
    state = scene.state
    name, moving = state.winner or "ddp", [channels for _, _, channels in isolation.witnesses(state)]

    def draw(lit):
        picture = bytearray(state.streams.get(name, state.held) or BLACK)
        for channels in moving:
            picture[channels] = bytes(255 * (n in lit) for n in range(len(picture[channels])))
        scene.show(name, bytes(picture))

    scene.read_status()
    draw([0])
    scene.settle(but_for=ISOLATION)  # what the LEDs do tells more than what the status says
    if failures := isolation.race(scene, draw):
        raise Broken(*failures)
