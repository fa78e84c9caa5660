"""From a blank board to a show over DDP, with nothing but the installed package. `run` starts this."""

import contextlib
import io
import json
import os
import platform
import signal
import socket
import struct
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from importlib import util
from pathlib import Path

import libusb_package

import icepixel
from icepixel.cli import main
from icepixel_boards.icebreaker import shipped
from icepixel_boards.virtual import board as virtual

RIG = """
programmed = false
strip = [
    { port = 0, chip = "ys-ia5050rgb12-rg", leds = 4, fixed_id = "0110" },
    { port = 0, chip = "ys-ia5050rgb12-rg", leds = 3, fixed_id = "101" },
]
"""


def command(*arguments):
    sys.argv = ["icepixel", *arguments]
    with contextlib.redirect_stdout(io.StringIO()) as output:
        try:
            main()
        except SystemExit as end:
            assert not end.code, arguments
    return output.getvalue()


def shown(hardware):
    return b"".join(strip.shown.tobytes() for strip in hardware.rig.strips)


def send_until_shown(hardware, port, pixels):
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            for _ in range(1200):
                sender.sendto(struct.pack(">BBBBIH", 0x41, 0, 0x0B, 1, 0, len(pixels)) + pixels, ("127.0.0.1", port))
                time.sleep(0.1)
                if shown(hardware) == pixels:
                    break
    finally:
        signal.pthread_kill(threading.main_thread().ident, signal.SIGTERM)


def first_light():
    assert platform.machine() == "aarch64" and "arm64/site" in icepixel.__file__
    assert not util.find_spec("verilator") and libusb_package.get_libusb1_backend()
    print(command("--version").strip(), "on", platform.machine(), "with Python", platform.python_version())

    Path("rig.toml").write_text(RIG, encoding="utf-8")
    hardware = virtual.create("model", Path("rig.toml"))
    virtual.create = lambda *arguments: hardware  # every command gets the same board, as on a bench
    url = "model://rig.toml"

    print(command("program", "--board", url).strip())
    assert hardware.flash.read(0, len(shipped.load())) == shipped.load()
    assert not Path(os.environ["ICEPIXEL_CACHE"]).exists()

    found = json.loads(command("scan", "--board", url, "--json", "--write", "site.toml"))
    assert [strip["fixed_id"] for strip in found["strips"]] == ["0110", "101"] and not found["faults"]
    print("scanned")

    with icepixel.open(url) as board:
        for strip, colour in zip(board.scan(), [(1, 2, 3), (4, 5, 6)], strict=True):
            strip.fill(colour)
        board.show()
    assert shown(hardware) == bytes([1, 2, 3] * 4 + [4, 5, 6] * 3)
    print("streamed a frame")

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with Path("site.toml").open("a", encoding="utf-8") as site:
        site.write(f'[input.ddp]\nlisten = "127.0.0.1:{port}"\n[web]\nlisten = "127.0.0.1:0"\n')
    with ThreadPoolExecutor() as pool:
        pool.submit(send_until_shown, hardware, port, pixels := bytes(range(100, 121)))
        command("serve", "site.toml")
    assert shown(hardware) == pixels and hardware.rig.violations == []
    print("served DDP")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        first_light()
