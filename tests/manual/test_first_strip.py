"""The tutorial, as a reader follows it. `model://` stands in for the board that is attached."""

import os
import re
import shlex
import signal
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from tests.support.namespace import run_isolated, set_up_network

TUTORIAL = Path(__file__).parents[2] / "docs" / "first-strip.md"


@pytest.mark.slow
def test_each_command_prints_what_the_page_shows(tmp_path):
    run_isolated("tests.manual.test_first_strip", str(tmp_path))  # it uses the usual ports


def follow(folder):
    text = TUTORIAL.read_text(encoding="utf-8")
    for name, content in re.findall(r"Save this as `(.*?)`.*?```\w+\n(.*?)```", text, re.S):
        (folder / name).write_text(content, encoding="utf-8")
    sessions = re.findall(r"```console\n\$ (.*?)\n(.*?)```", text, re.S)
    assert len(sessions) == text.count("\n$ ") > 5
    for command, expected in sessions:
        printed = "".join(line.rstrip() + "\n" for line in output_of(command, folder).splitlines())
        assert re.fullmatch(".*".join(map(re.escape, expected.split("…"))), printed, re.S), f"$ {command}\n{printed}"


def output_of(command, folder):
    program, *arguments = shlex.split(command)
    words = [sys.executable, *{"icepixel": ["-m", "icepixel"], "python": []}[program], *arguments]
    environment = os.environ | {"ICEPIXEL_BOARD": "model://", "PYTHONUNBUFFERED": "1"}
    with subprocess.Popen(words, cwd=folder, env=environment, stdout=subprocess.PIPE, encoding="utf-8") as process:
        lines = []
        for line in process.stdout:
            lines.append(line)
            if line.startswith("Web page: "):
                try:
                    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                    assert opener.open(line.split()[-1], timeout=30).status == 200
                finally:
                    process.send_signal(signal.SIGINT)
    assert process.returncode == 0, command
    return "".join(lines)


if __name__ == "__main__":
    set_up_network()
    follow(Path(sys.argv[1]))
