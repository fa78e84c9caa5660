"""Whatever has happened, the LEDs come to show what is wanted, and the status says what is so."""

import numpy as np

from tests.world.oracle import excuses
from tests.world.oracle.failures import CONVERGENCE, ISOLATION, NO_NEEDLESS_CHANGE, POWER, Failure, spell
from tests.world.oracle.power import counted_ma
from tests.world.oracle.wanted import expected, tolerance


def differences(story, chapter, status, hardware):
    """Between how things are, and how they should be at rest."""
    state = chapter.state
    yield from _status_differences(state, status, hardware)
    told = {supply["name"]: supply for supply in status["supplies"]}
    if told.keys() != {supply.name for supply in state.supplies.values()}:
        yield Failure(CONVERGENCE, f"the status has the supplies {list(told)}")
        return
    looks = {index: hardware.look(index) for index in hardware.strips}
    scales = {number: told[supply.name]["scale"] for number, supply in state.supplies.items()}
    wants = [want for want in chapter.wants if state.is_reachable(want.strip)]
    for want in wants:
        yield from _strip_differences(chapter, want, scales.get(want.supply, 1), *looks[want.strip])
        is_due_a_frame = want.entry and want.levels is not None and want.strip not in state.asleep
        if is_due_a_frame and hardware.latched_at[want.strip] < story.shaken_at(want.strip):
            yield Failure(CONVERGENCE, f"{want} has had no frame since its upset")
    yield from _trial_differences(chapter, looks)

    for number, supply in state.supplies.items():
        own = [want for want in wants if want.supply == number and want.levels is not None]
        if any(want.levels.any() for want in own) and scales[number] < chapter.least_scales[number] - 0.002:
            message = f"{told[supply.name]} is dimmed, where {chapter.least_scales[number]:.3f} would do"
            yield Failure(NO_NEEDLESS_CHANGE, message)
        drawn_ma = sum(counted_ma(chapter, number, index, *look) for index, look in looks.items())
        if drawn_ma > supply.limit_ma + 1e-3 and any(looks[want.strip][0][want.leds].any() for want in own):
            yield Failure(POWER, f"{supply.name} stays at {drawn_ma:.1f} of {supply.limit_ma} mA")


def _strip_differences(chapter, want, scale, levels, gains):
    state, shown = chapter.state, levels[want.leds]
    if want.levels is None:
        return
    scales = [scale]
    if "crawls" in state.troubles.values() and not chapter.fits(want.supply):
        # The status has one factor, while strips that wait for a slow board's receipts have their own.
        scales.append(min(1, shown.sum() / max(1e-9, want.levels.sum())))
    allowed = tolerance(state, is_limited=not chapter.fits(want.supply))
    if all(np.abs(shown - expected(state, want, scale)).max() > allowed for scale in scales):
        wanted = spell(expected(state, want, scale))
        yield Failure(CONVERGENCE, f"{want} shows {spell(shown)}, not {wanted}")
    if excuses.is_gain_known(state, want) and (gains[want.leds] != want.gain).any():
        yield Failure(CONVERGENCE, f"{want} has the gains {gains[want.leds.start]}, not {want.gain}")


def _trial_differences(chapter, looks):
    state = chapter.state
    if state.trial and state.is_reachable((entry := state.trial.entry).strip):
        can_be_seen = chapter.fits(entry.supply) and not state.blackout and state.brightness > 0.5
        if can_be_seen and not looks[entry.strip][0].any():
            yield Failure(CONVERGENCE, f"the trial does not light strip {entry.strip}")


def _status_differences(state, status, hardware):
    def compare(what, told, wanted, promise=CONVERGENCE):
        return [Failure(promise, f"the status gives {what} as {told!r}, not {wanted!r}")] if told != wanted else []

    yield from compare("the brightness", status["brightness"], state.brightness)
    yield from compare("blackout", status["blackout"], state.blackout)
    yield from compare("the file's problem", status["file_problem"], None)
    if state.winner:
        yield from compare("the active input", status["active_input"], state.winner)

    boards = {board["name"]: board for board in status["boards"]}
    out = {number for number, trouble in state.troubles.items() if trouble != "crawls"}
    for number, keys in state.boards.items():
        told, trouble = boards.get(keys["name"], {}), state.troubles.get(number)
        if trouble != "crawls":
            yield from compare(f"{keys['name']} connected", told.get("connected"), not trouble)
        if not trouble:
            yield from (
                compare(f"the problem of {keys['name']}", told.get("problem"), None)
                if state.leader not in state.troubles
                else ()
            )
        if not trouble and state.canvas and "crawls" not in state.troubles.values():
            role = "alone" if state.leader in out else state.sync_role(number)
            yield from compare(
                f"the sync of {keys['name']}", told.get("sync"), role, ISOLATION if role == "alone" else CONVERGENCE
            )

    strips = {strip["name"]: strip for strip in status["strips"]}
    for entry in state.entries:
        wiring, told = state.world.strips[entry.strip], strips.get(entry.name, {})
        if state.troubles.get(wiring.board) == "crawls":
            continue
        asked = "missing" if entry.strip in state.cut else "ok"
        health = "offline" if wiring.board in out else asked if wiring.fixed_id else "unmonitored"
        yield from compare(f"the health of {entry.name}", told.get("health"), health)
        if state.is_reachable(entry.strip):
            yield from compare(f"the port of {entry.name}", told.get("port"), hardware.strips[entry.strip].port)
            if wiring.fixed_id and state.canvas:
                others = {hex(word) for word in hardware.strips[entry.strip].setup_words & ~np.uint32(0x1F1F1F)}
                yield from compare(f"the rest of the setup of {entry.name}", others, {"0xc00000"})
