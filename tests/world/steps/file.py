"""Edits of the running file, and restarts."""

import io
import math
import zipfile
from collections import Counter
from contextlib import nullcontext

from icepixel.plan.history import History
from tests.world import server
from tests.world.choices import STEPS, each
from tests.world.edits import EDITS
from tests.world.oracle import excuses
from tests.world.site_file import text_of
from tests.world.state import IDLE_PICTURE
from tests.world.steps.faults import trouble

_MISTAKE = "[[strip]]\nname = 1\n"


def _apply(state, change):
    request = EDITS[change[0]](state, **change[1])
    for supply in state.supplies.values():
        supply.unknown_is_dark &= server.KNOWS_UNKNOWN_KEY
    return request


def _layout(state):
    return {(entry.name, entry.strip, channels.start, channels.stop) for entry, _, channels in state.places()}


def _relaid(before, after):
    return {strip for _, strip, _, _ in _layout(after) - _layout(before)}


def _has_regrown(before, after):
    """Whether the canvas takes in channels of a picture again. The docs do not say what became of them meanwhile."""
    pictures = [after.held or b"", *after.streams.values(), IDLE_PICTURE if after.when_idle == "play" else b""]
    pictures.append(after.players_picture or b"")
    return any(any(picture[before.channels : after.channels]) for picture in pictures)


def _binding_limits(state):
    white_ma = Counter()
    for entry in state.entries:
        chip = state.chip_of(entry)
        white_ma[entry.supply] += entry.leds * (chip.white_ma + chip.currents.idle)
    limits = {number: each.limit_ma for number, each in state.supplies.items() if white_ma[number] > each.limit_ma}
    return {entry.name: limits.get(entry.supply, math.inf) for entry in state.entries}


def _asks_for_less(before, after):
    old_limits = _binding_limits(before)
    has_lower_limit = any(limit < old_limits.get(name, limit) for name, limit in _binding_limits(after).items())
    return has_lower_limit or after.brightness < before.brightness


def _unsure_strips(before, after, moves_inputs):
    """Those whose picture the docs leave open while the edit is made."""
    if before.trial or (moves_inputs and (after.streams or before.canvas != after.canvas)):
        return set(after.world.indexes)  # the page has yet to end its trial, or a sender to find the new port
    unsure = set()
    if after.light and after.light.on and _layout(before) != _layout(after):
        # The light paints segment by segment, so that those which overlap show each other's colours.
        may_overlap = any("channel" in entry.keys for entry in (*before.entries, *after.entries))
        unsure = set(after.world.indexes) if may_overlap else _relaid(before, after)
    if _has_regrown(before, after):
        unsure |= {entry.strip for entry, _, channels in after.places() if channels.stop > before.channels}
    return unsure


def _download_of(state, folder):
    with zipfile.ZipFile(data := io.BytesIO(), "w") as archive:
        archive.writestr("site.toml", text_of(state))
        for path in (*folder.glob("rig*.toml"), *folder.glob("*.fseq")):
            archive.write(path, path.name)
    return data.getvalue()


@STEPS.item(20, lambda state: each(by=["hand", "hand", "page", "page", "undo", "restore"]))
def edit(scene, by, change):
    state, before = scene.state, scene.state.copy()
    request = _apply(state, change)
    if text_of(state) == text_of(before):
        return
    excuses.forget_a_guess(state)
    state.trial = None
    if _asks_for_less(before, state):
        state.turn_off_unknown_strips()
    for entry, first, _ in state.places():
        scene.join_leds(entry.strip, first + entry.leds, entry.supply)
    state.learn_leds()
    excuses.forget_what_was_never_reached(scene.story, state)
    moves_inputs = change[0] in ("set_input", "remove_input", "set_when_idle", "set_light", "remove_light")
    scene.expect(unsure=(unsure := _unsure_strips(before, state, moves_inputs)), edited=True)

    version = scene.read_status()["layout_version"]
    with scene.inputs_moving() if moves_inputs else nullcontext():
        if by == "page" and request:
            scene.request(*request)
        elif by == "undo":
            History(scene.path).keep(text_of(state).encode())  # as if this had been the version before
            scene.request("/api/undo", {})
        elif by == "restore":
            scene.request("/api/restore", _download_of(state, scene.path.parent))
        else:
            scene.write_file()
            scene.wait_for("the edit is taken up", lambda status: status["layout_version"] != version)
    scene.fit_senders()

    if before.trial:
        scene.request("/api/end-try", {})
    if _relaid(before, state) and state.light and state.light.level is not None:
        if state.requested and state.light.on:  # choosing a colour ends it
            state.requested, unsure = None, state.world.indexes
            scene.expect(unsure=unsure)
        scene.tell_light()  # a new segment has a colour of its own
    if _has_regrown(before, state) and state.can_send_once:
        scene.show("ddp", state.held)
    if unsure:
        scene.expect()
        scene.settle()


@STEPS.item(0.5, lambda state: [] if state.trial else [{}])
def make_a_mistake(scene):
    scene.write_file(text_of(scene.state) + _MISTAKE)
    scene.wait_for("the mistake is reported", lambda status: status["file_problem"])
    scene.write_file()
    scene.wait_for("the mended file is taken up", lambda status: not status["file_problem"])


def start(scene, changes=(), has_mistake=False):
    state = scene.state
    for change in changes:
        _apply(state, change)
    state.held, state.page_brightness, state.blackout, state.trial, state.asleep = None, None, False, None, set()
    state.known, state.forgotten, state.requested = {}, {}, None
    state.learn_leds()
    if any(supply.unknown_is_dark for supply in state.supplies.values()):
        _switch_all_off_and_on(scene)
    renamed = changes and state.light and state.light.level is not None
    # Until the streams have found it, whichever comes first shows.
    has_rivals = len(state.streams) > 1 or (
        state.streams and (state.light or state.schedule or state.when_idle == "play")
    )
    scene.story.note_start(state, unsure=state.world.indexes if renamed or has_rivals else ())
    scene.start(text_of(state) + _MISTAKE if has_mistake else None)
    if has_mistake:
        scene.request("/api/undo", {})
    if renamed:
        scene.tell_light()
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
    scene.expect(shaken=state.world.indexes)
    for strip in scene.hardware.strips.values():
        strip.power_cycle()


@STEPS.item(2.5, lambda state: each(unplug=[None] * 5 + list(state.boards), has_mistake=[False, True]))
def restart(scene, unplug, has_mistake, change):
    """With a mistake in the file, it must run the last version that worked."""
    state = scene.state
    scene.story.note_stop(state)
    scene.stop()
    if unplug is not None and unplug not in state.troubles:
        trouble(scene, unplug, "unplugged")
    start(scene, [change] if change else [], has_mistake and not change)
