"""Puts a downloaded setup in force, on what may be another computer."""

import socket
from pathlib import Path

from icepixel_common.userfile import Place, TomlFile

from ..errors import Error
from ..inputs import sockets
from ..plan import bundle
from ..plan.draft import Draft
from ..plan.listeners import DEFAULT_PORTS, INPUT_NAMES, Address, Web, parse_address
from ..plan.loader import load_plan
from ..plan.plan import Plan
from ..plan.references import check_new_paths
from ..plan.toml_text import edit_tables, set_keys
from ..show.service import Service
from ..show.site_file import Check
from .bodies import worded


def restore(service: Service, archive: Path, scratch: Path, check: Check) -> None:
    setup, unpacked, site = bundle.read_archive(archive, scratch), scratch / "site.toml", service.file.plan.path
    check_new_paths(unpacked, {}, TomlFile(unpacked, setup.text).data)
    try:
        plan = load_plan(unpacked, setup.text)
    except Error as error:
        raise Error(f"This setup cannot be used:\n{worded(error).replace(f'{scratch}/', '')}") from error
    draft = _on_own_addresses(plan, bundle.put_files(setup, site))
    try:
        service.file.replace(draft, check)
    except Error:
        # Its page cannot be had from here. If that was not the cause, this fails in the same way.
        here, there = service.file.plan.web or Web(), plan.web or Web()
        keys = {"listen": here.listen, "hosts": here.hosts or None, "token": there.token or here.token}
        note = "The page stays at this address, since you could not have reached it at the setup's."
        service.file.replace(Draft(set_keys(draft.text, ("web",), keys), notes=[*draft.notes, note]), check)


def _on_own_addresses(plan: Plan, text: str) -> Draft:
    """The old computer's own address means all networks here."""
    listeners = {("input", name): getattr(plan.inputs, name) for name in INPUT_NAMES} | {("web",): plan.web}
    changes: dict[Place, dict[str, str | None]] = {}
    notes = []
    for place, settings in listeners.items():
        if settings is None:
            continue
        host, port = parse_address(settings.listen, DEFAULT_PORTS[place[-1]])
        if not _is_own(host):
            changes[place] = {"listen": f"0.0.0.0:{port}"}
            notes.append(f"This computer is not {host}, so {place[-1]} listens on all its networks.")
        if not _is_own(getattr(settings, "interface", None) or "0.0.0.0"):
            changes.setdefault(place, {})["interface"] = None
    return Draft(edit_tables(text, changes), notes=notes)


def _is_own(host: str) -> bool:
    try:
        sockets.bind(Address(host, 0), socket.SOCK_DGRAM).close()
    except OSError:
        return False
    return True
