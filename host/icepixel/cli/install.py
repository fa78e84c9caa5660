"""`icepixel install`."""

import ipaddress
import os
import shutil
import socket
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from icepixel_common.sandbox import SETUP_FOLDER, is_hidden

from ..errors import Error
from ..inputs.sockets import own_addresses
from ..plan.history import History, text_or_none
from ..plan.listeners import DEFAULT_PORTS, INPUT_NAMES, Address, Web, parse_address
from ..plan.loader import load_plan
from ..plan.saving import make_folder, save_bytes
from .common import console
from .service_file import ServiceFile

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the folder inside the package; a checkout has it at the top.
_PACKAGING = _PACKAGE / "packaging" if (_PACKAGE / "packaging").is_dir() else _PACKAGE.parents[1] / "packaging"
_UNIT = Path("/etc/systemd/system/icepixel.service")
_RULES = Path("/etc/udev/rules.d/70-icepixel.rules")
_SITE = SETUP_FOLDER / "site.toml"
_USER = "icepixel"
_USUAL_COMMAND = "/opt/icepixel/bin/icepixel"


class _Step(NamedTuple):
    words: str
    do: Callable[[], object]


def install(
    site: Annotated[Path | None, typer.Argument(metavar="SITE.toml", help="The installation file.")] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Remove the service, and leave your files.")] = False,
) -> None:
    """Make an installation file a service of this Linux computer, or bring the service up to date."""
    if not Path("/run/systemd/system").is_dir():
        raise Error("This needs Linux with systemd. Elsewhere, have `icepixel serve --fall-back` started for you.")
    is_root = os.geteuid() == 0
    steps = _removal() if remove else _installation(site or _SITE, is_root)
    console.print("This will:")
    for step in steps:
        console.print(f"- {step.words}")
    if not is_root:
        raise Error("That takes root, so nothing is changed. Run it again with sudo.")
    for step in steps:
        step.do()
    if remove:
        console.print(f"Removed. Your files stay in {SETUP_FOLDER} and /var/lib/icepixel, and so does their owner.")
    else:
        _say_where()


def _installation(site: Path, is_root: bool) -> list[_Step]:
    for path in (Path(sys.prefix), Path(sys.executable), _PACKAGE):
        if is_hidden(path):
            raise Error(
                f"The service cannot see {path}. Install icepixel outside the home folders: run `sudo python3 -m venv "
                f"/opt/icepixel`, `sudo /opt/icepixel/bin/pip install .`, and then `sudo {_USUAL_COMMAND} install`."
            )
    file = ServiceFile(site, _SITE) if is_root else None
    unit = (_PACKAGING / _UNIT.name).read_text(encoding="utf-8")
    unit = unit.replace(_USUAL_COMMAND, f'"{sys.executable.replace("%", "%%")}" -P -m icepixel')
    return [
        _Step(f"make the user {_USER}, unless it exists", _make_user),
        _Step(f"let it use the boards, by {_RULES}", _allow_usb),
        _Step(file.words if file else f"copy {site} and what it refers to into {SETUP_FOLDER}", lambda: _put(file)),
        _Step(f"write {_UNIT}", lambda: _write_unit(unit)),
        _Step("start the service anew, now and at every boot", _start),
    ]


def _removal() -> list[_Step]:
    def stop() -> None:
        if _UNIT.exists():
            _run("systemctl", "disable", "--now", _UNIT.name)

    def delete() -> None:
        _UNIT.unlink(missing_ok=True)
        _RULES.unlink(missing_ok=True)
        _run("systemctl", "daemon-reload")

    return [_Step("stop the service. The LEDs stay as they are", stop), _Step(f"delete {_UNIT} and {_RULES}", delete)]


def _make_user() -> None:
    if not _succeeds("id", _USER):
        options = "--system", "--user-group", "--home-dir", "/var/lib/icepixel", "--shell", "/usr/sbin/nologin"
        _run("useradd", *options, _USER)
    SETUP_FOLDER.mkdir(exist_ok=True)
    # Also what was copied there by hand, which the service could otherwise not read or replace.
    _run("chown", "-R", f"{_USER}:", str(SETUP_FOLDER))


def _allow_usb() -> None:
    make_folder(_RULES.parent)
    save_bytes(_RULES, (_PACKAGING / _RULES.name).read_bytes())
    # udev looks the user up when it loads the rules. In a container it does not run.
    board = "--subsystem-match=usb", "--attr-match=idVendor=0403", "--attr-match=idProduct=6010"
    if not (_succeeds("udevadm", "control", "--reload") and _succeeds("udevadm", "trigger", *board)):
        console.print("udev does not answer, so the rule holds from the next boot on.")


def _put(file: ServiceFile | None) -> None:
    assert file is not None
    if kept := file.put():
        console.print(f"The service's earlier file is kept as {kept}. Undo on the page goes back to it.")


def _write_unit(unit: str) -> None:
    if text_or_none(_UNIT) not in (None, unit):
        history = History(_SITE)
        history.write(history.folder / "earlier.service", _UNIT.read_bytes())
        console.print(f"The earlier unit is kept as {history.folder / 'earlier.service'}.")
    save_bytes(_UNIT, unit.encode())


def _start() -> None:
    _run("systemctl", "daemon-reload")
    _run("systemctl", "enable", _UNIT.name)
    if not _succeeds("systemctl", "restart", _UNIT.name):
        log = _run("journalctl", "--unit", _UNIT.name, "--lines", "8", "--priority", "warning", "--output", "cat")
        raise Error(f"The service is installed, but does not start. Its log ends:\n{log.rstrip()}")


def _say_where() -> None:
    working = text_or_none(History(_SITE).working)
    plan = load_plan(_SITE, working)
    if plan.text != text_or_none(_SITE):
        console.print(f"{_SITE} cannot be used, so its last version that worked is running. The page says why.")
    inputs = [table for name in INPUT_NAMES if (table := getattr(plan.inputs, name))]
    if all(parse_address(table.listen).is_loopback for table in inputs):
        console.print("Only this computer can send shows. To change that, open Setup on the page.")
    settings = plan.web or Web()
    host, port = parse_address(settings.listen, DEFAULT_PORTS["web"])
    console.print(f"icepixel is running{'' if working else ', with no file to fall back on'}. Its page is at:")
    for name in _own_names() if ipaddress.ip_address(host).is_unspecified else [host]:
        console.print(f"http://{Address(name, port)}/{f'#token={settings.token}' if settings.token else ''}")


def _own_names() -> list[str]:
    addresses = own_addresses(None)
    if addresses and shutil.which("avahi-daemon"):
        return [f"{socket.gethostname().partition('.')[0].lower()}.local", *addresses]
    return addresses or ["127.0.0.1"]


def _succeeds(*command: str) -> bool:
    try:
        _run(*command)
    except Error:
        return False
    return True


def _run(*command: str) -> str:
    try:
        result = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", errors="replace"
        )
    except OSError as error:
        raise Error(f"Cannot run {command[0]}: {error.strerror}.") from error
    if result.returncode:
        raise Error(f"`{' '.join(command)}` has failed: {result.stderr.strip()}")
    return result.stdout
