"""Seeded faults, over 10,000 in all: no wrong frame is shown, nothing hangs, and the board recovers."""

from contextlib import nullcontext, suppress
from random import Random

import numpy as np
import pytest

import icepixel
from icepixel.link import flash
from tests.support.faults import LINK_FAULTS, Saboteur, small_bitstream
from tests.support.rigs import connection, gen2, open_rig, plain, seen_by

RIG = [gen2(0, 3, fixed_id="001"), gen2(0, 4, fixed_id="0110"), gen2(1, 5, fixed_id="10101"), plain(2, 6)]


@pytest.mark.parametrize(
    ("kind", "seed", "count"),
    [*(("model", seed, 1100) for seed in range(9)), *(("sim", seed, 100) for seed in range(2))],
)
def test_streaming_and_scanning(kind, seed, count):
    board, random = open_rig(kind, RIG, seed=seed), Random(seed)
    declared = board.strip(2, "ws2812b", 6)
    strips = [*board.scan(), declared]
    strips[0].configure(gain=9)
    recordings = [seen.record() for seen in board.rig.strips]
    saboteur = Saboteur(board.virtual, seed, rate=0.03)
    saboteur.kinds = (*LINK_FAULTS, "fpga resets")

    def draw(number):
        """Every LED says which strip and which frame it belongs to."""
        for index, strip in enumerate(strips):
            strip.fill((index + 1, *divmod(number, 256)))

    frame = 0
    while saboteur.done.total() < count:
        draw(frame := frame + 1)
        call = random.choices([board.show, board.flush, board.status, board.scan], [80, 15, 4, 1])[0]
        interrupted = saboteur.ctrl_c(20_000 if call == board.scan else 600) if random.random() < 0.2 else nullcontext()
        with suppress(icepixel.LinkError, KeyboardInterrupt), interrupted:
            call()
    saboteur.kinds = ()
    board.show()
    board.close()

    assert {kind for kind, times in saboteur.done.items() if times} >= {"mosi flips", "write is cut", "ctrl-c anywhere"}
    for index, (strip, latches) in enumerate(zip(strips, recordings, strict=True)):
        np.testing.assert_array_equal(seen_by(board, strip).shown, strip.pixels)
        # A reset of the FPGA cuts the frame that is on the wire, which no design can prevent.
        whole = [l for l in latches if not any(0 <= reset - l.end_ns < 2000 for reset in saboteur.resets_ns)]  # noqa: E741
        assert all((latch.pixels == latch.pixels[0]).all() and latch.pixels[0, 0] == index + 1 for latch in whole)
        numbers = [256 * int(latch.pixels[0, 1]) + int(latch.pixels[0, 2]) for latch in whole]
        assert numbers == sorted(numbers) and numbers[-1] == frame
    assert [set(seen.setup_words) for seen in board.rig.strips[:3]] == [{0xC90909}, {0xDF1F1F}, {0xDF1F1F}]
    assert all(any(abs(v.time_ns - reset) < 2_000_000 for reset in saboteur.resets_ns) for v in board.rig.violations)


@pytest.mark.parametrize("kind", ["sim", "model"])
def test_link_faults_alone_lose_and_double_no_frame(kind):
    with open_rig(kind, [plain(0, 40)]) as board:
        strip, latches = board.strip(0, "ws2812b", 40), board.rig.strips[0].record()
        saboteur = Saboteur(board.virtual, 1, rate=0.02)
        saboteur.kinds = [fault for fault in LINK_FAULTS if fault != "ctrl-c in usb"]
        for number in range(400):
            strip.fill(number)
            board.show()
    assert [int.from_bytes(latch.pixels[-1].tobytes()) for latch in latches] == list(range(400))
    assert saboteur.done.total() > 20 and board.rig.violations == []


@pytest.mark.parametrize("seed", range(2))
def test_flashing_succeeds_with_the_right_image_or_says_that_it_failed(seed):
    link, random = connection("model", programmed=False), Random(seed)
    saboteur, outcomes = Saboteur(link.virtual, seed, rate=0.002), []
    while saboteur.done.total() < 500:
        image, saboteur.kinds = small_bitstream(random), LINK_FAULTS
        try:
            flash.program(link, image)
            outcomes.append("first time")
        except (icepixel.Error, KeyboardInterrupt):
            assert link.virtual._outputs == 0  # the FPGA is not left in reset
            saboteur.kinds = ()
            flash.program(link, image)
            outcomes.append("second time")
        assert link.virtual.flash.read(0, len(image)) == image
    assert set(outcomes) == {"first time", "second time"}
