"""Installed outside the checkout, from a wheel and from a git URL."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import tango

from device_servers.registry import INSTRUMENTS, SERVER_FOR_ALL
from tests.facility.site import answers, free_port
from tests.profiles import profile_of
from tests.support import wait_for_state, wait_until
from tests.support.commands import background
from tests.support.examples import guides_commands, write_outside_package

ROOT = Path(__file__).parents[2]


@pytest.mark.timeout(600)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_and_six_executables_work(lab, site, tmp_path, monkeypatch, source):
    monkeypatch.chdir(tmp_path)
    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        subprocess.run([sys.executable, "-m", "build", "-w", "-o", tmp_path, ROOT], check=True)
        (package,) = tmp_path.glob("*.whl")
    subprocess.run([sys.executable, "-m", "venv", "venv"], check=True)
    programs = tmp_path / "venv" / "bin"
    pins = ROOT / "constraints.txt"
    subprocess.run([programs / "pip", "install", "-q", "-c", pins, package], check=True)

    with background("demo", "--port", 0, command=[programs / "serial-tango"]) as demo:
        host = demo.stdout.readline().strip().removeprefix("TANGO_HOST=")
        assert tango.DeviceProxy(f"tango://{host}/demo/pump/1").Pressure > 0

    unit = subprocess.check_output([programs / "serial-tango", "example", "serial-tango@.service"])
    assert unit == (ROOT / "deploy" / "serial-tango@.service").read_bytes()

    without_gui = subprocess.run(
        [programs / "serial-tango", "panel"], capture_output=True, text=True
    )
    assert without_gui.stderr.count("\n") == 1
    assert "[gui]" in without_gui.stderr

    for executable in (SERVER_FOR_ALL, *INSTRUMENTS):
        class_name = executable if executable in INSTRUMENTS else "DigitelSPCe"
        name, profile = f"{source}/{executable}/1".lower(), profile_of(class_name)
        properties = {"Port": lab.host(profile.simulator()).url, **profile.properties}
        site.register(f"{executable}/{source}", name, class_name, properties)
        server = site.run(programs / executable, source)
        wait_until(lambda: answers(name), 30)  # noqa: B023
        wait_for_state(tango.DeviceProxy(name), "ON")
        assert site.stop(server) == os.EX_OK

    plug_in = write_outside_package(tmp_path / "plug-in")
    subprocess.run([programs / "pip", "install", "-q", plug_in], check=True)
    command = [programs / "serial-tango"]
    simulate, _, get = guides_commands(free_port())
    with background(*simulate, command=command) as simulator:
        assert simulator.stdout.readline()
        assert b"77.350 K" in subprocess.check_output([*command, *get])
