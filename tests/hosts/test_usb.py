"""USB as Windows, macOS and Linux each have it."""

import configparser
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from random import Random

import pytest
from pyftdi.ftdi import Ftdi
from usb.core import USBError
from usb.util import claim_interface, dispose_resources

import icepixel
from icepixel.link import flash
from icepixel.link.usb import UDEV_RULE, attached
from icepixel_boards.virtual.usb_backend import pyusb_device
from tests.support.faults import LINK_FAULTS, Saboteur, small_bitstream
from tests.support.rigs import attach, connection, plain

PACKAGING = Path(__file__).parents[2] / "packaging"
RULES = (PACKAGING / "70-icepixel.rules").read_text(encoding="utf-8")


def light(board, value):
    board.strip(0, "ws2812b", 12).fill((value, 0, 0))
    board.show()


def test_the_virtual_device_has_each_systems_quirk(usb):
    windows, macos = attach(usb, "w", system="windows").usb, attach(usb, "m", system="macos").usb
    claim_interface(held := pyusb_device(windows), 0)
    with pytest.raises(USBError, match="Access denied"):
        claim_interface(pyusb_device(windows), 0)
    dispose_resources(held)
    with pytest.raises(USBError, match="busy"):
        claim_interface(pyusb_device(attach(usb, "l").usb), 0)
    ftdi = Ftdi()
    ftdi.open_mpsse_from_device(pyusb_device(macos))
    ftdi.close()
    assert macos.arrivals == 2


@pytest.mark.slow
def test_eight_boards_with_one_handle_each_open_together_every_time(usb):
    virtuals = [attach(usb, f"ib{number}", system="windows") for number in range(8)]
    together = threading.Barrier(8, timeout=60)

    def use(virtual, value):
        together.wait()
        with icepixel.open(virtual.usb.serial) as board:
            light(board, value)
            together.wait()

    with ThreadPoolExecutor(8) as pool:
        for value in range(100):
            list(pool.map(use, virtuals, [value] * 8))
            assert [virtual.rig.strips[0].shown[0, 0] for virtual in virtuals] == [value] * 8
    assert [virtual.usb.handles for virtual in virtuals] == [0] * 8


@pytest.mark.parametrize("system", ["linux", "windows", "macos"])
def test_a_board_in_use_is_listed_and_is_not_opened_twice(usb, system):
    virtual = attach(usb, "a", system=system)
    with icepixel.open() as board:
        assert [found.serial for found in attached()] == ["a"]
        with pytest.raises(icepixel.LinkError, match="already open"):
            icepixel.open("a")
        light(board, 7)
    assert virtual.rig.strips[0].shown[0, 0] == 7
    assert virtual.usb.has_kernel_driver and virtual.usb.handles == 0


def test_another_program_that_holds_the_handle_for_a_moment_is_waited_for(usb, monkeypatch):
    virtual = attach(usb, "a", system="windows")
    claim_interface(other := pyusb_device(virtual.usb), 0)
    monkeypatch.setattr("time.sleep", lambda seconds: dispose_resources(other))
    icepixel.open("a").close()
    assert virtual.ftdi.round_trips


@pytest.mark.parametrize("system", ["linux", "windows", "macos"])
def test_the_first_call_after_an_unnoticed_replug_works(usb, system):
    virtual = attach(usb, "a", system=system)
    with icepixel.open() as board:
        virtual.unplug()
        virtual.replug()
        light(board, 7)
    assert virtual.rig.strips[0].shown[0, 0] == 7


def test_on_macos_neither_flashing_nor_link_faults_take_the_board_off_the_bus():
    link = connection("model", [plain(0, 1)])
    virtual = link.virtual
    virtual.usb.system = "macos"
    flash.program(link, small_bitstream(Random(0)))
    with icepixel.Board(link) as board:
        strip, saboteur = board.strip(0, "ws2812b", 1), Saboteur(virtual, 1, rate=0.03)
        saboteur.kinds = [fault for fault in LINK_FAULTS if fault != "ctrl-c in usb"]
        for value in range(200):
            strip.fill(value)
            board.show()
            board.flush()
    assert saboteur.done.total() > 50 and virtual.rig.strips[0].frames == 200
    assert virtual.usb.arrivals == 1


def udev_permits(accounts, user, groups=(), at_the_computer=False):
    """As udev applies the rules where only those users and groups exist: it drops a line that names another."""
    node = {}
    for line in RULES.splitlines():
        keys = dict(re.findall(r'(\w+)\+?="([^"]*)"', line)) if not line.startswith("#") else {}
        if all(keys[key] in accounts for key in ("OWNER", "GROUP") if key in keys):
            node |= keys
    by_account = node.get("MODE") == "0660" and (node.get("OWNER") == user or node.get("GROUP") in groups)
    return by_account or (at_the_computer and node.get("TAG") == "uaccess")


@pytest.mark.parametrize(
    ("accounts", "who", "opens"),
    [
        ([], {"user": "me", "at_the_computer": True}, True),
        (["icepixel"], {"user": "icepixel"}, True),
        (["icepixel"], {"user": "me"}, False),
        (["plugdev"], {"user": "me", "groups": ["plugdev"]}, True),
        (["plugdev", "icepixel"], {"user": "me", "groups": ["plugdev"]}, True),
        (["plugdev", "icepixel"], {"user": "icepixel"}, True),
    ],
)
def test_the_udev_rules_work_with_and_without_plugdev(usb, accounts, who, opens):
    attach(usb, "a").usb.permitted = udev_permits(accounts, **who)
    if opens:
        with icepixel.open() as board:
            assert board.status().gateware_version
    else:
        with pytest.raises(icepixel.LinkError, match="udev") as error:
            icepixel.open()
        assert UDEV_RULE in str(error.value) and UDEV_RULE in RULES


def test_the_service_needs_no_account_but_its_own():
    unit = configparser.ConfigParser(strict=False)  # a unit may repeat a key
    unit.read(PACKAGING / "icepixel.service", encoding="utf-8")
    assert not [key for key in unit["Service"] if "group" in key]
    assert udev_permits([unit["Service"]["User"]], unit["Service"]["User"])
