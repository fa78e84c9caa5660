"""Opening boards, declaring strips, and the link beneath them."""

import errno
import time
from pathlib import Path

import pytest
from usb.core import USBError

import icepixel
from icepixel.board.self_test import check_pins
from icepixel.link import packets
from icepixel_boards.virtual.usb_backend import Backend
from tests.support.rigs import (
    GEN2,
    MS,
    assert_shows,
    attach,
    connection,
    gen2,
    open_rig,
    paint,
    plain,
    write_toml,
)


@pytest.mark.parametrize("url", [None, "ib2", "ftdi://ftdi:2232h:ib2/1", "environment"])
def test_a_usb_board_is_found(usb, monkeypatch, url):
    attach(usb, "other", "Dual RS232-HS")
    wanted = attach(usb, "ib2")
    if url == "environment":
        attach(usb, "ib1")
        monkeypatch.setenv("ICEPIXEL_BOARD", "ib2")
    with icepixel.open(None if url == "environment" else url) as board:
        board.strip(0, "ws2812b", 12).fill((1, 2, 3))
        board.show()
        with pytest.raises(icepixel.Error, match="real board"):
            _ = board.rig
    assert wanted.rig.strips[0].shown.tolist() == [[1, 2, 3]] * 12


@pytest.mark.parametrize(
    ("url", "serials", "complaint"),
    [
        (None, [], "No board is attached.*sim://"),
        (None, ["a", "b"], "Several boards are attached: a, b"),
        ("c", ["a"], "No board has the serial number 'c'. Attached: a"),
        ("ftdi://ftdi:2232h:c/1", ["a"], "No board has the serial number.*sim://"),
        ("ftdi://ftdi:2232h:a/2", ["a"], "first channel"),
        ("ftdi:///?", ["a"], "icepixel boards"),
        ("simulator://", [], "Use sim://"),
        ("sim://missing.toml", [], "Cannot read missing.toml"),
        (Path("rig.toml"), [], "is a string"),
    ],
)
def test_a_board_that_cannot_be_found_is_explained(usb, url, serials, complaint):
    for serial in serials:
        attach(usb, serial)
    with pytest.raises(icepixel.Error, match=complaint):
        icepixel.open(url)


@pytest.mark.parametrize(
    ("step", "error", "cure"),
    [
        ("open_device", USBError("Access denied (insufficient permissions)", errno=errno.EACCES), "udev"),
        ("claim_interface", USBError("Resource busy", errno=errno.EBUSY), "Another program"),
        ("claim_interface", NotImplementedError("Operation not supported or unimplemented"), "Zadig"),
    ],
)
def test_usb_problems_come_with_their_cure(usb, monkeypatch, step, error, cure):
    def fail(*arguments):
        raise error

    attach(usb, "a")
    monkeypatch.setattr(Backend, step, fail)
    with pytest.raises(icepixel.LinkError, match=cure):
        icepixel.open()


def test_a_board_in_use_is_not_disturbed_and_an_unreadable_device_is_passed_over(usb, monkeypatch):
    def refuse(backend, device, *arguments):
        raise USBError("Resource busy", errno=errno.EBUSY)

    def open_device(backend, device):
        if device.serial == "locked":
            raise USBError("Access denied", errno=errno.EACCES)
        return device

    attach(usb, "locked")
    board = attach(usb, "a")
    monkeypatch.setattr(Backend, "open_device", open_device)
    monkeypatch.setattr(Backend, "claim_interface", refuse)
    with pytest.raises(icepixel.LinkError, match="Another program"):
        icepixel.open("a")
    assert board.ftdi.round_trips == 0


def test_a_usb_board_is_found_again_after_a_replug(usb):
    virtual = attach(usb, "a")
    with icepixel.open() as board:
        board.strip(0, "ws2812b", 12).fill((1, 2, 3))
        virtual.unplug()
        with pytest.raises(icepixel.LinkError):
            board.status()
        assert board._session.queue.link.errors == 1  # no futile retries, which would hold up other boards
        virtual.replug()
        board.show()
    assert virtual.rig.strips[0].shown.tolist() == [[1, 2, 3]] * 12


@pytest.mark.slow
def test_other_gateware_is_explained_and_its_pins_are_let_go():
    link = connection("sim", programmed=False)
    driven_while_waiting, wait = set(), link.virtual.wait

    def spy(duration_ns):
        if duration_ns > 1000:
            driven_while_waiting.add(link.virtual._outputs)
        wait(duration_ns)

    link.virtual.wait = spy
    with pytest.raises(icepixel.Error, match=r"other gateware.*icepixel program.*J29"):
        icepixel.Board(link)
    assert driven_while_waiting == {0}


@pytest.mark.slow
def test_a_newer_gateware_version_is_explained(monkeypatch):
    monkeypatch.setattr(packets, "VERSION", 2)
    with pytest.raises(icepixel.Error, match=r"version 3, and this library knows versions up to 2.*icepixel program"):
        open_rig("sim")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ((0, "ws2182b", 3), "Did you mean 'ws2812b'"),
        ((15, "ws2812b", 3), "port must be a whole number from 0 to 14"),
        ((-1, "ws2812b", 3), "from 0 to 14"),
        ((True, "ws2812b", 3), "from 0 to 14"),
        ((7, "ws2812b", 3), "Port 7 is already used"),
        ((0, "ws2812b", 0), "leds must be"),
        ((0, "ws2812b", 2.5), "leds must be"),
        ((0, "ws2812b", 21_846), "65,535 bytes"),
        ((0, "ws2812b", 10**12), "65,535 bytes"),
        ((0, "ws2812b", 21_489), "the limit is 130,000"),
    ],
)
def test_bad_strips_are_refused(arguments, complaint):
    with open_rig("model") as board:
        board.strip(7, "ws2812b", 21_845)
        with pytest.raises(icepixel.Error, match=complaint):
            board.strip(*arguments)
        assert len(board.strips) == 1


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ({"order": "RRG"}, "each of R, G and B once"),
        ({"period_ns": 700}, "800 to 8500"),
        ({"period_ns": 9000}, "800 to 8500"),
        ({"t1h_ns": 1300}, "must rise"),
        ({"t0h_ns": 10}, "must rise"),
        ({"reset_us": 0}, "reset_us must be"),
        ({"t0h_ns": "300"}, "must be a number"),
        ({"idle_ma": float("nan")}, "must be a number"),
    ],
)
def test_bad_chips_are_refused(keys, complaint):
    with pytest.raises(icepixel.Error, match=complaint):
        icepixel.Chip(**keys)


def test_an_order_must_suit_its_chip_and_a_closed_board_says_so():
    with open_rig("model") as board, pytest.raises(icepixel.Error, match="letters GRB rearranged"):
        board.strip(0, "ws2812b", 1, order="RGBW")
    board.close()
    with pytest.raises(icepixel.Error, match="closed"):
        board.show()


@pytest.mark.slow
@pytest.mark.parametrize(("limit_mhz", "write_mhz", "read_mhz"), [(30, 30, 10), (20, 15, 10), (5, 3, 3), (1, 1, 1)])
def test_the_link_falls_back_to_a_clock_that_works(limit_mhz, write_mhz, read_mhz):
    with open_rig("sim", [plain(0)], max_sck_mhz=limit_mhz) as board:
        paint([board.strip(0, "ws2812b", 12)])
        board.show()
        status = board.status()
    assert (status.write_hz, status.read_hz) == (write_mhz * 10**6, read_mhz * 10**6)
    assert_shows(board, board.strips)


@pytest.mark.slow
def test_a_link_that_degrades_in_mid_show_slows_down_and_loses_no_frame():
    with open_rig("sim", [plain(0)]) as board:
        strip, latches = board.strip(0, "ws2812b", 12), board.rig.strips[0].record()
        for value in range(40):
            if value == 10:
                board.rig.file = board.rig.file.model_copy(update={"max_sck_mhz": 12})
            strip.fill(value)
            board.show()
        status = board.status()
    assert status.write_hz == 10_000_000 and status.link_errors > 0 and status.corrupt_packets > 0
    assert [latch.pixels[0, 2] for latch in latches] == list(range(40))


def test_a_link_speeds_up_again_after_a_burst_of_errors():
    with open_rig("model", [plain(0, 200)], max_sck_mhz=15) as board:
        board.strip(0, "ws2812b", 200)
        board.rig.file = board.rig.file.model_copy(update={"max_sck_mhz": 30})
        for _ in range(210):
            board.show()
        assert board.status().write_hz == 30_000_000


def test_small_frames_share_round_trips():
    with open_rig("model", [plain(0, 8)]) as board:
        board.strip(0, "ws2812b", 8)
        before = board.virtual.ftdi.round_trips
        for _ in range(120):
            board.show()
        assert board.virtual.ftdi.round_trips - before <= 30
    assert board.rig.strips[0].frames == 120


def test_a_frame_that_was_held_back_is_sent_without_another_call(tmp_path):
    with icepixel.open(f"model://{write_toml(tmp_path / 'rig.toml', strip=[plain(0, 1)])}") as board:
        strip = board.strip(0, "ws2812b", 1)
        for value in (1, 2, 3):
            strip.fill(value)
            board.show()
        for _ in range(1000):
            if board.rig.strips[0].shown[0, 2] == 3:
                break
            time.sleep(0.01)
        assert_shows(board, [strip])


def test_show_waits_only_while_the_queue_is_full():
    with open_rig("model") as board:
        paint([board.strip(port, GEN2, 1024) for port in range(15)])
        took = []
        for _ in range(6):
            began = board.rig.time_ns
            board.show()
            took.append(board.rig.time_ns - began)
    assert max(took[:2]) < 14 * MS  # 46 KB at 30 MHz, and a round trip
    assert took[-1] == pytest.approx(29.7 * MS, abs=1.5 * MS)


def test_sequence_numbers_wrap():
    link = connection("model", [plain(0, 1)])
    link.virtual.fpga._player.registers.update({4: 65_530, 5: 65_530})
    with icepixel.Board(link) as board:
        strip, latches = board.strip(0, "ws2812b", 1), board.rig.strips[0].record()
        for value in range(30):
            strip.fill(value)
            board.show()
    assert [latch.pixels[0, 2] for latch in latches] == list(range(30))


def test_an_unplugged_board_raises_and_then_restores_itself(kind):
    with open_rig(kind, [gen2(0), gen2(0)]) as board:
        strips = board.scan()
        board.virtual.unplug()
        for _ in range(100):
            with pytest.raises(icepixel.LinkError, match="USB cable"):
                board.show()
                board.flush()
        assert len(board._session.queue._entries) < 10
        board.virtual.replug()
        paint(strips)
        board.show()
        assert board.status().restarts == 1
    assert_shows(board, strips)


def test_setups_are_sent_again_after_a_power_cut_to_board_and_strip():
    with open_rig("model", [gen2(0)]) as board:
        board.strip(0, GEN2, 12).configure(gain=4)
        board.rig.strips[0].power_cycle()
        board.virtual.reset_fpga()
        board.show()
    assert set(board.rig.strips[0].setup_words) == {0xC40404}


def test_the_watchdog_turns_everything_off_and_the_picture_returns_with_the_host(kind):
    with open_rig(kind, [gen2(0, 5), gen2(0, 9), plain(1, 30, "sk6812-rgbw")]) as board:
        strips = board.scan()
        board.set_watchdog(0.02)
        strips.append(board.strip(1, "sk6812-rgbw", 30))
        paint(strips)
        board.show()
        for _ in range(4):
            board.virtual.wait(15 * MS)
            assert board.status().watchdog_trips == 0
        board.virtual.wait(19 * MS)
        assert_shows(board, strips)
        board.virtual.wait(5 * MS)
        assert not any(seen.shown.any() for seen in board.rig.strips)
        frames = board.rig.strips[2].frames
        board.virtual.wait(50 * MS)
        assert board.rig.strips[2].frames == frames
        assert board.status().watchdog_trips == 1
        board.flush()
        assert_shows(board, strips)
        board._session.connection.close = lambda: None
    board.virtual.wait(50 * MS)
    assert_shows(board, strips)  # closing has turned it off


def test_the_self_test_finds_faulty_pins_without_listening(kind, tmp_path):
    pins = {"stuck_low": [1], "stuck_high": [2], "shorted": [[4, 9]], "unadapted": [12, 13]}
    with open_rig(kind, [gen2(0), plain(3)], pins=pins) as board:
        for cable in board.rig.cables:
            cable.release = None  # turning DIR would call it
        faults = board._session.run(lambda: check_pins(board._session))
    assert [(fault.kind, *fault.ports) for fault in faults] == [
        ("stuck_high", 2),
        ("stuck_low", 1),
        ("shorted", 4, 9),
        ("unadapted", 12),
        ("unadapted", 13),
    ]
    assert board.rig.violations == [] and not any(seen.frames for seen in board.rig.strips)
