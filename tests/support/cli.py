"""Runs the command line in this process, the way that its script does."""

import sys
from collections import namedtuple
from unittest import mock

import pytest

from icepixel.cli import main

Result = namedtuple("Result", "code out err")


def run(capsys, *arguments):
    capsys.readouterr()
    with mock.patch.object(sys, "argv", ["icepixel", *map(str, arguments)]), pytest.raises(SystemExit) as stop:
        main()
    return Result(stop.value.code, *capsys.readouterr())
