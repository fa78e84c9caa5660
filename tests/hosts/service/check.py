"""Uses `icepixel install` under a real systemd, in the container that `run` has built, with no network."""

import json
import shlex
import shutil
import subprocess
import sys
import time
from pathlib import Path

from tests.support.shows import ddp_controller, model, write_show
from tests.support.sites import wait_until

SITE = "/etc/icepixel/site.toml"
PIP = "/opt/icepixel/bin/pip install --quiet --no-index --find-links /mnt/wheels"
CLIENT = """
import socket, sys, urllib.error, urllib.request
if sys.argv[1] == "ddp":
    packet = bytes.fromhex("41000b01000000000003" + sys.argv[2])
    socket.socket(type=socket.SOCK_DGRAM).sendto(packet, ("127.0.0.1", 4048))
else:
    request = urllib.request.Request("http://127.0.0.1:8080" + sys.argv[1], *map(str.encode, sys.argv[2:3]))
    request.add_header("Authorization", "Bearer " + "".join(sys.argv[3:]))
    try:
        print(urllib.request.urlopen(request, timeout=3).read().decode())
    except urllib.error.HTTPError as refusal:
        print(refusal.read().decode())
"""


class Container:
    def __init__(self, work):
        self.work, self.root = work, work / "root"
        shutil.rmtree(self.root, ignore_errors=True)
        subprocess.run(["cp", "-a", work / "debian", self.root], check=True)
        (self.root / "usr/local/bin/client").write_text(f"#!/usr/bin/python3{CLIENT}", encoding="utf-8")
        (self.root / "usr/local/bin/client").chmod(0o755)

    def boot(self):
        options = ["--boot", "--private-network", "--register=no", "--keep-unit", "--console=passive", "--quiet"]
        binds = [f"--bind-ro={self.work / name}:/mnt/{name}" for name in ("wheels", "old", "new")]
        self.nspawn = subprocess.Popen(
            ["systemd-nspawn", f"--directory={self.root}", *options, *binds], stdout=subprocess.DEVNULL
        )
        wait_until(
            lambda: self._init() and self.run("systemctl is-system-running", check=False) in ("running", "degraded"),
            120,
        )

    def halt(self):
        self.nspawn.terminate()
        self.nspawn.wait(120)

    def run(self, script, check=True):
        command = ["nsenter", f"--target={self._init()}", "--all", "env", "-i", "bash", "-lec", f"cd /root; {script}"]
        result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, encoding="utf-8")
        assert not (check and result.returncode), f"{script}\n{result.stdout}"
        return result.stdout.strip()

    def ask(self, *words):
        answer = self.run(shlex.join(["client", *words]), check=False)
        return json.loads(answer) if answer.startswith("{") else None

    def status(self):
        return wait_until(lambda: self.ask("/api/status"), 90)

    def pid(self):
        return self.run("systemctl show icepixel --property MainPID --value")

    def lights(self):
        """One white LED of a WS2811 draws 60 mA more than a dark one, once the board has played the frame."""
        draws = []
        for colour in ("000000", "ffffff"):
            self.status()
            self.run(f"client ddp {colour}")
            time.sleep(0.5)
            draws.append((status := self.status())["strips"][0]["draw_ma"])
        assert draws[1] - draws[0] == 60 and status["boards"][0]["frames"] >= 2, status

    def _init(self):
        return subprocess.run(
            ["pgrep", "-xP", str(self.nspawn.pid), "systemd"], capture_output=True, encoding="utf-8"
        ).stdout.strip()


def step(words):
    print(words, flush=True)


def a_new_install(box):
    step("installing an imported show from a home folder")
    shape = {"WorldPosX": 0, "WorldPosY": 0, "X2": 9, "Y2": 3}
    write_show(
        box.root / "root",
        [ddp_controller("Yard", 60)],
        [model(f"m{n}", 30 * n + 1, 15 * n + 1, (1, 10, 1), **shape) for n in range(2)],
    )
    box.run(f"python3 -m venv /opt/icepixel; {PIP} /mnt/new/*.whl; ln -s /opt/icepixel/bin/icepixel /usr/local/bin/")
    box.run("icepixel import show --out site.toml --board model:// --board model://")
    said = box.run("icepixel install site.toml")
    print(said)
    assert said.splitlines()[-1].startswith("http://127.0.0.1:8080/#token=")
    box.lights()
    return said.rpartition("=")[2]


def edits(box, token):
    step("an edit is saved in one step, also where the file's group is root's")
    box.run(f"chgrp root {SITE}")
    inode = box.run(f"stat -c %i {SITE}")
    assert "error" not in box.ask("/api/name", '{"strip": "m0", "name": "roof"}', token)
    assert box.run(f"stat -c %i {SITE}") != inode and box.run(f"stat -c %U:%a {SITE}") == "icepixel:640"

    step("a hidden folder gets its cure")
    box.run(f'cp {SITE} good.toml; printf \'[input]\\nwhen_idle = "play"\\nfile = "/root/a.fseq"\\n\' >> {SITE}')
    assert "BindPaths" in wait_until(lambda: box.status()["file_problem"])
    box.run(f"cat good.toml > {SITE}")
    wait_until(lambda: not box.status()["file_problem"])


def troubles(box, token):
    step("a typo and a reboot")
    box.run(f"sed -i s/ws2811/ws2181/ {SITE}")
    box.halt()
    box.boot()
    assert "unknown chip" in box.status()["file_problem"]
    box.lights()
    assert "unknown chip" in box.run("journalctl --boot --unit icepixel --priority err --output cat")
    assert box.ask("/api/undo", "{}", token)["file_problem"] is None

    for signal in ("STOP", "HUP", "KILL"):
        step(f"SIG{signal}")
        box.run(f"kill -{signal} {(pid := box.pid())}")
        wait_until(lambda pid=pid: box.pid() not in (pid, "0"), 150)
        box.lights()


def an_upgrade(box, token):
    step("an upgrade keeps what the page has changed")
    assert f"keep {SITE}" in box.run(f"{PIP} --force-reinstall --no-deps /mnt/new/*.whl; icepixel install site.toml")
    assert box.status()["strips"][0]["name"] == "roof"
    step("a changed file replaces the service's, which is kept")
    assert "is kept as" in box.run('sed -i \'s/"m1"/"tree"/\' site.toml; icepixel install site.toml')
    assert [strip["name"] for strip in box.status()["strips"]] == ["m0", "tree"]
    assert box.ask("/api/undo", "{}", token)["strips"][0]["name"] == "roof"
    assert token not in box.run("journalctl --unit icepixel")

    step("no command gives a traceback without a home")
    for command in (
        "check /root/site.toml",
        "serve site.toml",
        "demo --board model://",
        "scan --board sim://",
        "build",
        "install",
    ):
        said = box.run(f"cd /; runuser -u nobody -- icepixel {command}", check=False)
        assert "icepixel: " in said and "Traceback" not in said, said


def the_removal(box):
    step("--remove leaves the user's files")
    files = box.run("find /etc/icepixel -type f | sort | xargs sha256sum")
    box.run("icepixel install site.toml --remove")
    assert box.run("find /etc/icepixel -type f | sort | xargs sha256sum") == files
    assert box.pid() == "0" and not box.run("find /etc/systemd /etc/udev -name '*icepixel*'")


def over_an_earlier_release(box):
    step("an upgrade of what c66d291's manual has set up")
    box.run(f"""
        rm -r /etc/icepixel; userdel icepixel; {PIP} --force-reinstall --no-deps /mnt/old/*.whl
        useradd --system icepixel; cp /mnt/old/packaging/70-icepixel.rules /etc/udev/rules.d/
        icepixel import show --out old.toml --board model:// --board model://; sed -i /^points/d old.toml
        install -d -o icepixel /etc/icepixel; install -o icepixel -m 640 old.toml {SITE}
        cp /mnt/old/packaging/icepixel.service /etc/systemd/system/
        systemctl daemon-reload; systemctl enable --now icepixel
    """)
    box.lights()
    box.run(f"{PIP} --force-reinstall --no-deps /mnt/new/*.whl; icepixel install")
    box.lights()
    assert "--fall-back" in box.run(f"ps -o args= {box.pid()}")


if __name__ == "__main__":
    box = Container(Path(sys.argv[1]))
    box.boot()
    try:
        token = a_new_install(box)
        for stage in (edits, troubles, an_upgrade):
            stage(box, token)
        the_removal(box)
        over_an_earlier_release(box)
    except BaseException:
        print(box.run("journalctl --unit icepixel --lines 30", check=False))
        raise
    finally:
        box.halt()
    print("The service has stood it all.")
