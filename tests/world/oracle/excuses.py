"""All that the oracle lets pass, each with its reason."""

from itertools import takewhile

import numpy as np

from tests.support.rigs import MS
from tests.world.world import LEDS

#: The longest that a chip waits before it plays its own patterns, and a little more.
_PATIENCE_NS = 520 * MS
#: The longest that an upset takes to show on the wire.
_AFTERMATH_NS = 30 * MS
_NOTICING_A_CRAWL_NS = 2000 * MS
#: Of an LED whose channels are all at 1.
_ONE_STEP_MA = 0.5


def host_was_stalled(stalls, since, until):
    """A server that gets no CPU feeds no watchdog, refreshes no chip, and takes its boards for late ones."""
    return stalls.lost_ns(since, until) > (until - since) // 4


def is_beyond_the_limit(chapter, want):
    # Only a strip with a dynamic ID can tell that its data line is cut.
    is_cut_unnoticed = want.strip in chapter.shares.cut_unnoticed
    # A removed strip whose name has gone to another counts as nothing until it is reached.
    is_disowned = want.entry is None and want.strip in chapter.shares.disowned
    return is_cut_unnoticed or is_disowned


def is_idle_counted(chapter, want):
    """Not that of LEDs which the file no longer has, or which a trial may have left out."""
    return want.entry is not None and not (chapter.state.trial and want.entry == chapter.state.trial.entry)


def forget_what_was_never_reached(story, state):
    """LEDs that leave the file before the server has got to them are nothing to it."""
    shares = story.chapters[-1].shares
    for strip in shares.doubtful.intersection(state.known):
        _forget_removed_leds(state, strip, shares.reached.get(strip, 0))


def forget_what_a_removed_board_repeated(state, board):
    """The server has let go of it, and cannot know that it has been unplugged or reset."""
    if board not in state.boards:
        for strip in state.known.keys() & state.world.on_board(board):
            if state.world.strips[strip].chip.needs_refreshing:
                _forget_removed_leds(state, strip)


def forget_a_guess(state):
    """A chip that was only tried is not believed to be there, so its port is neither refreshed nor kept from scans."""
    if state.trial and state.trial.is_a_guess and state.chip_of(state.trial.entry).lights_when_left:
        _forget_removed_leds(state, state.trial.entry.strip)


def forget_what_a_cut_has_hidden(state, strip):
    """The server takes removed LEDs for dark once it has sent them black, if it cannot ask their strip."""
    if not state.world.strips[strip].fixed_id:
        _forget_removed_leds(state, strip)


def _forget_removed_leds(state, strip, but_the_first=0):
    if strip not in state.known:
        return
    first = max(but_the_first, LEDS - state.spare_leds(strip))
    state.forgotten |= {(strip, led): supply for led, supply in enumerate(state.known[strip]) if led >= first}
    del state.known[strip][first:]
    if not state.known[strip]:
        del state.known[strip]


def patterns_came_too_soon(story, stalls, change):
    """Whether a chip has started its own patterns before the server could know of that. Their light is not counted."""
    if change.cause != "patterns":
        return False
    board = story.world.strips[change.strip].board
    # On a sync wire, the frame that makes room may wait a quarter of a second for the board that was reset.
    is_held_up = story.world.sync_wire and story.was_upset(board, ["reset"], change.at, _PATIENCE_NS)
    is_unnoticed = story.was_upset(board, ["crawls"], change.at, _NOTICING_A_CRAWL_NS)
    return is_held_up or is_unnoticed or host_was_stalled(stalls, change.at - _PATIENCE_NS, change.at)


def overload(story, change, previous, drawn_ma, was_over):
    """Whether a strip's rise beyond the limit is none of the server's doing. `drawn_ma` is by strip and LED."""
    chapter = story.chapters[story.index_at(change.at)]
    doubtful = chapter.shares.doubtful
    if change.cause == "patterns":
        # The server must have made all the room that it could, if it was running and had a picture to dim.
        could_not_act = any(not each.is_running or each.state.canvas is None for each in _lately(story, change.at))
        # While that board only seems late, its other strips are planned for, and the rest keep their last step.
        lit = [strip for strip, leds in enumerate(drawn_ma) if leds.max() > _ONE_STEP_MA]
        return could_not_act or doubtful.issuperset(lit)
    if _was_stuck_in_usb(story, change):
        return True
    if previous is None:
        return False
    if change.cause == "setup":
        # A scan has taken the gain away for a moment, on a supply that was beyond help already.
        return was_over and previous.cause == "setup"
    # A board that hangs, or has had no picture since the start, repeats one that was made for an earlier limit.
    is_repeat = previous.cause == "power" or np.abs(change.levels - previous.levels).max() <= 1
    return is_repeat and (chapter.state.canvas is None or change.strip in doubtful)


def _was_stuck_in_usb(story, change):
    """A transfer that hangs cannot be called back, though the supplies that it was made for have been changed since."""
    board, now = story.world.strips[change.strip].board, story.index_at(change.at)
    if not story.was_upset(board, ["hangs"], change.at, 2 * _AFTERMATH_NS):
        return False
    earlier = reversed(story.chapters[: now + 1])
    hang = list(takewhile(lambda each: board in each.state.troubles or change.at - each.began < 100 * MS, earlier))
    return any(each.state.supplies != hang[0].state.supplies for each in hang)


def is_gain_known(state, want):
    """A Gen2 strip that is not listened to gets no setup unless the file has one, so it may keep an earlier one."""
    return want.entry is not None and ("gain" in want.entry.keys or state.world.strips[want.strip].fixed_id)


def change(story, stalls, change):
    """Whether a steady strip may change."""
    if any(host_was_stalled(stalls, change.at - span * MS, change.at) for span in (1000, 3000)):
        return True
    # Only the picture that a blend ends on is known to fit beside a board that has just gone.
    if story.chapters[story.index_at(change.at)].state.colour.get("interpolate"):
        boards = range(len(story.world.gateware))
        if any(story.was_upset(board, ["unplugged"], change.at, _PATIENCE_NS) for board in boards):
            return True
    # A new start cannot read the gains back, and its scan overwrites them.
    if change.cause == "setup" and change.strip in story.chapters[story.index_at(change.at)].shares.doubtful:
        return True
    # A strip that was moved with its power on may share its ID with this one, which must then be read anew.
    rested = max(chapter.began for chapter in story.chapters if chapter.is_rest and chapter.began <= change.at)
    board = story.world.strips[change.strip].board
    return change.cause == "setup" and story.was_upset(board, ["moved with its ID"], change.at, change.at - rested)


def may_have_anothers_id(story, strip):
    """After its board has handed out new IDs during the cut, it is like a strip moved with its power on."""
    while_cut = takewhile(lambda chapter: strip in chapter.state.cut, reversed(story.chapters))
    strips = story.world.strips
    on_its_port = {
        n for n, other in enumerate(strips) if (other.board, other.port) == (strips[strip].board, strips[strip].port)
    }
    return any(on_its_port.intersection(chapter.shaken) or not chapter.is_running for chapter in while_cut)


def came_in_mid_message(story, change, previous):
    """Coming in between a setup mark or a selection and its data, a Gen2 strip takes that data for its picture."""
    got_power = previous is not None and previous.cause == "power" and change.at - previous.at < MS
    was_mended = story.was_upset(story.world.strips[change.strip].board, [f"mended {change.strip}"], change.at, MS)
    return got_power or was_mended


def wrong_picture(story, stalls, change, previous):
    """Whether a strip may latch what was never wanted of it."""
    # The senders stall with the server, and their streams then time out.
    return came_in_mid_message(story, change, previous) or host_was_stalled(stalls, change.at - 1000 * MS, change.at)


def is_unknown(story, strip, at):
    """What is removed while the server is stopped is unknown to it. It may be scanned, or get an earlier picture."""
    return any(strip not in chapter.state.known for chapter in _lately(story, at))


def violation(story, stalls, at, board, violation):
    world, lately = story.world, _lately(story, at)
    strips = [strip for strip in world.on_board(board) if world.strips[strip].port == violation.port]
    if strips and all(is_unknown(story, strip, at) for strip in strips):
        return True
    if "to wake" in violation.message:  # a sleeper that is moved with its power on meets a port that is not woken
        return bool(lately[-1].state.asleep & lately[-1].shares.doubtful & lately[-1].state.moved)
    if "own patterns" not in violation.message:  # the frame on the wire is cut short
        return story.was_upset(board, ["unplugged", "reset", "moved", "moved with its ID"], at, _AFTERMATH_NS)

    if story.was_upset(board, ["unplugged", "reset"], at, _PATIENCE_NS) or not all(map(world.can_drive, strips)):
        return True
    # A scan or a setup ends the board's repeats, and it may hang or crawl before they begin again.
    if any(board in each.state.troubles for each in lately) or host_was_stalled(stalls, at - _PATIENCE_NS, at):
        return True
    return world.gateware[board] == 1 and any(not each.is_running for each in lately)  # only the host can refresh it


def _lately(story, at):
    return [story.chapters[number] for number in story.recent(at, _PATIENCE_NS, lambda chapter: False)]
