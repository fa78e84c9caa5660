"""The `icepixel` command."""

import io
import logging
import os
import sys
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Annotated

import typer

from icepixel_common.sandbox import cure

from ..errors import Error
from . import (
    boards,
    check,
    convert,
    demo,
    doctor,
    export,
    import_show,
    install,
    off,
    scan,
    schedule,
    serve,
    systemd,
    toolchain,
)

app = typer.Typer(
    help="Drive WS2812-family LEDs from an iCEBreaker, or from a simulation of one.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    toolchain.build,
    toolchain.program,
    boards.boards,
    doctor.doctor,
    scan.scan,
    boards.test,
    off.off,
    check.check,
    serve.play,
    serve.serve,
    schedule.schedule,
    convert.convert,
    export.export,
    install.install,
):
    app.command()(command)
app.command("import")(import_show.import_show)


class _ToStderr(logging.Handler):
    """Unlike a `StreamHandler`, it follows `sys.stderr` when that is replaced."""

    def emit(self, record: logging.LogRecord) -> None:
        _complain(self.format(record), record.levelno)


def _complain(text: str, level: int = logging.ERROR) -> None:
    with suppress(OSError, AttributeError):
        sys.stderr.write(f"{systemd.with_level(text, level)}\n")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"icepixel {metadata.version('icepixel')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # for terminals that lack µ, or the letters of a name
    logging.basicConfig(format="%(message)s", handlers=[_ToStderr()])
    logging.getLogger("icepixel").setLevel(logging.INFO)
    # The driver reports these itself, with the cure.
    logging.getLogger("pyftdi").setLevel(logging.CRITICAL)
    try:
        app(prog_name="icepixel")
    except Error as error:
        _complain(f"icepixel: {error}")
        sys.exit(1)
    except Exception as error:
        if not isinstance(error, OSError) or error.filename is None:
            if systemd.is_journal(sys.stderr):
                _complain(f"icepixel has crashed: {error!r}")
            raise
        advice = cure(Path(os.fsdecode(error.filename)), error, "Check the path and its rights.")
        _complain(f"icepixel: Cannot use {error.filename}: {error.strerror}. {advice}")
        sys.exit(1)
