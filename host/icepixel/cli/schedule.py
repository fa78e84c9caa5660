"""`icepixel schedule`."""

import json
import time
from datetime import datetime, tzinfo
from typing import Annotated

import typer

from ..errors import Error
from ..plan.loader import load_plan
from .check import SiteFile
from .common import console, print_table


def schedule(
    site: SiteFile,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Such as 2027-01-06T18:30. By default now.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only what plays then.")] = False,
) -> None:
    """List a week of the schedule, and say what plays at its start."""
    from ..show.standalone.clock import is_synchronised
    from ..show.standalone.library import Library, missing_files
    from ..show.standalone.reel import position_in
    from ..show.standalone.running_order import RunningOrder
    from ..show.standalone.schedule import WEEK_S, Schedule

    plan = load_plan(site)
    week, catalogue = Schedule(plan), Library(plan, may_write=False).catalogue
    when = time.time() if at is None else _parse(at, week.zone)
    show = file = seconds = None
    if window := week.at(when):
        show, slot = window.show, RunningOrder(plan, catalogue, window.show, window.start).at(when - window.start)
        file, seconds = slot.item.file, position_in(catalogue, slot.item.file, when - window.start - slot.start_s)
    if as_json:
        print(json.dumps({"show": show, "file": file, "seconds": seconds}))
        return

    def spell(moment: float) -> str:
        return week.local(moment).isoformat(timespec="seconds")

    if not plan.schedule:
        console.print(f"{site} has no [[schedule]].")
        return
    rows = [
        (f"{week.local(start):%a}", spell(start), spell(end), each.number, each.show)
        for start, end, each in week.spans(when, when + WEEK_S)
    ]
    if rows:
        print_table(("Day", "From", "To", "Entry", "Show"), rows)
    if window is None:
        console.print(f"At {spell(when)} it is dark, since no entry holds{'' if rows else ' in that week'}.")
    else:
        console.print(f"At {spell(when)}, entry {window.number} plays {show!r}: {file!r} at {seconds:.1f} s.")
    if problems := missing_files(plan, catalogue, {entry.show for entry in plan.schedule}):
        console.print(problems)
    if warning := week.warning(when):
        console.print(warning)
    if at is None and not is_synchronised():
        console.print("No time service has set this computer's clock, so check that time.")


def _parse(text: str, zone: tzinfo | None) -> float:
    try:
        moment = datetime.fromisoformat(text.strip())
        if 1971 <= moment.year <= 2999:
            return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
    except ValueError:
        pass
    raise Error(f"--at takes a date and a time, as in 2027-01-06T18:30 or 2027-01-06T17:30Z; not {text!r}.")
