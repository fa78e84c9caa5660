"""What the page does without changing the file, and sleep."""

import time

from tests.support.stage import in_time
from tests.world import server
from tests.world.choices import STEPS, each
from tests.world.oracle import excuses
from tests.world.site_file import strip_keys
from tests.world.state import Entry, Trial
from tests.world.world import LEDS


@STEPS.item(3, lambda state: each(brightness=[0.3, 0.6, 1.0]))
def set_brightness(scene, brightness):
    if brightness < scene.state.brightness:
        scene.state.turn_off_unknown_strips()
    scene.state.page_brightness = brightness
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
    scene.await_winner()  # which the LEDs could not tell meanwhile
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
                # The server believes a trial's length, and would leave the rest of these to their patterns.
                is_fixed = strip.chip.needs_refreshing or not strip.chip.can_be_cut_short
                lengths = [None, chain[-1].leds] if is_fixed else [None, 1, room]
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
    is_a_guess = state.trial.is_a_guess if state.trial else strip not in state.known
    state.trial = Trial(entry, request | ({"led": led} if led else {"colour": 1}), is_a_guess)
    state.turn_off_unknown_strips()
    scene.join_leds(strip, sum(other.leds for other in chain[:-1]) + (led or entry.leds), supply)
    scene.expect()
    scene.request("/api/try", state.trial.request)


@STEPS.item(20, lambda state: each(how=["button", "button", "button", "closing the page"]) if state.trial else [])
def end_trial(scene, how):
    excuses.forget_a_guess(scene.state)
    trial, scene.state.trial = scene.state.trial, None
    excuses.forget_what_was_never_reached(scene.story, scene.state)
    scene.expect()
    if how == "button":
        scene.request("/api/end-try", {})
    else:
        scene.request("/api/try", trial.request | server.TRIAL_LEASE)
        time.sleep(server.TRIAL_LEASE.get("seconds", 0))
        scene.settle()


def _sleepers(state):
    names = [index for index in state.world.asked if state.chain(index) and state.is_reachable(index)]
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
