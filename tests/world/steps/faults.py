"""What goes wrong with the hardware, and is mended."""

from tests.world.choices import STEPS, each
from tests.world.oracle import excuses

_FIRST_FREE_PORT = 5


def _healthy_boards(state):
    return [board for board in range(len(state.world.gateware)) if board not in state.troubles]


@STEPS.item(4, lambda state: each(board=_healthy_boards(state), kind=["unplugged", "hangs"] * 3 + ["crawls"]))
def trouble(scene, board, kind):
    scene.state.troubles[board] = kind
    if kind == "unplugged":
        excuses.forget_what_a_removed_board_repeated(scene.state, board)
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
    excuses.forget_what_a_removed_board_repeated(scene.state, board)
    scene.expect(shaken=scene.state.world.on_board(board))
    with scene.story.upset(board, "reset"):
        scene.hardware.board(board).reset_fpga()


@STEPS.item(3, lambda state: each(strip=state.world.indexes))
def power_cycle(scene, strip):
    scene.expect(shaken=[strip])
    scene.hardware.strips[strip].power_cycle()


@STEPS.item(
    1.5, lambda state: each(strip=[n for n in [*state.world.asked * 3, *state.world.indexes] if n not in state.cut])
)
def cut_data_line(scene, strip):
    scene.state.cut.add(strip)
    scene.expect()
    scene.hardware.strips[strip].dead_after = 0


@STEPS.item(5, lambda state: [] if state.trial else each(strip=sorted(state.cut)))
def mend_data_line(scene, strip):
    scene.settle()  # a cut that is over before it is noticed is a loose contact
    if scene.state.world.strips[strip].fixed_id and excuses.may_have_anothers_id(scene.story, strip):
        power_cycle(scene, strip)
    scene.state.cut.remove(strip)
    excuses.forget_what_a_cut_has_hidden(scene.state, strip)
    scene.expect()
    with scene.story.upset(scene.state.world.strips[strip].board, f"mended {strip}"):
        scene.hardware.strips[strip].dead_after = None


def _moves(state):
    # With its power on, it would take the picture of a strip at home that has its ID.
    away = [index for index in state.world.asked if index not in state.moved and state.chain(index)]
    return each(strip=away, keep_power=[False, True]) + each(strip=sorted(state.moved), keep_power=[False]) * 3


@STEPS.item(2, _moves)
def move(scene, strip, keep_power):
    """To a free port, or back."""
    state, wiring = scene.state, scene.state.world.strips[strip]
    state.moved ^= {strip}
    port = _FIRST_FREE_PORT + state.world.asked.index(strip) if strip in state.moved else wiring.port
    scene.expect(shaken=[strip])
    with scene.story.upset(wiring.board, "moved with its ID" if keep_power else "moved"):
        scene.hardware.board(wiring.board).rig.move(scene.hardware.strips[strip], port, keep_power=keep_power)
