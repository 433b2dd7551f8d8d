"""Starting, stopping, and what lasts from one run to the next."""

import os
import re
import resource
import runpy
import shlex
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from caproto import AccessRights, CaprotoError

from device_servers.registry import INSTRUMENTS
from protocols.simulation import Outage
from protocols.text.simulation import TextSimulator
from tests.epics.clients import PutRefusedError, run_base
from tests.profiles import profile_of
from tests.released.programs.hot_plate import HeaterSimulator
from tests.support import wait_until
from tests.support.blocks import ROOT, take_blocks
from tests.support.commands import cli
from tests.support.examples import install_outside_package

# Not by faulthandler, which walks running threads without the GIL, and can crash.
COUNT_IDLE_THREADS = """
import ctypes, signal, sys
call = lambda name, *given: ctypes.PYFUNCTYPE(ctypes.c_void_p, *[ctypes.c_void_p] * len(given))(
    (name, ctypes.pythonapi)
)(*given)

def count(*_):
    states, state = 0, call("PyInterpreterState_ThreadHead", call("PyInterpreterState_Get"))
    while state:
        states, state = states + 1, call("PyThreadState_Next", state)
    print(states - len(sys._current_frames()), "idle threads", flush=True)

signal.signal(signal.SIGUSR1, count)
"""


def command_line_after(preparation):
    program = f"{preparation}\nfrom device_servers.cli.main import app\napp()"
    return [sys.executable, "-c", program]


def test_read_only_refuses_every_put_that_acts(ioc):
    for name in INSTRUMENTS:
        ioc.add(name, ReadOnly=True)
    ioc.start()
    for rig in ioc.rigs:
        profile = profile_of(rig.entry["class"])
        command = profile.command[0] if len(profile.command) == 1 else "SaveSettings"
        for name, value in ((profile.setting, profile.setting_values[0]), (command, 1)):
            assert rig.ca.client.channel(rig.prefix + name).access_rights == AccessRights.READ
            with pytest.raises(PutRefusedError, match="not permitted"):
                rig.pva.put(name, value)
        rig.ca.write("Refresh", profile.setting)
        assert list(rig.simulator.actions) == []


def test_sigterm_during_a_move_and_a_burst_ends_it_cleanly(ioc):
    capacitor, meter = ioc.add("CometCapacitor"), ioc.add("ThermoMeterCT")
    ioc.start()
    capacitor.simulator.max_steps_per_second = 500
    meter.ca.write("StartBurst")
    capacitor.ca.put("StepPosition", 3500, wait=False)
    capacitor.ca.wait_for("State", "MOVING")
    process, began_at = ioc.process, time.monotonic()
    assert ioc.stop() == 0
    assert time.monotonic() - began_at < 3
    assert "Traceback" not in process.output()
    ioc.start(settle=False)
    meter.ca.wait_for("State", "ON")
    capacitor.ca.wait_for("StepPosition_RBV", 3500)
    assert len(capacitor.simulator.actions) == 1


def test_puts_that_go_on_do_not_disturb_the_end(ioc):
    pump = ioc.rig("DigitelSPCe")
    process, channel = ioc.process, pump.ca.client.channel(pump.prefix + "Current_Period")
    process.terminate()
    with suppress(OSError, CaprotoError):
        while process.poll() is None:
            channel.write([2], wait=False, notify=False, timeout=1)
            time.sleep(0.001)
    assert (process.wait(10), "Traceback" in process.output()) == (0, False)


def test_a_client_that_has_gone_leaves_no_thread_state(ioc):
    pump = ioc.add("DigitelSPCe")
    ioc.start(command=command_line_after(COUNT_IDLE_THREADS))

    def counts():
        return re.findall(r"(\d+) idle threads", ioc.process.output())

    def idle_threads():
        before = counts()
        ioc.process.send_signal(signal.SIGUSR1)
        wait_until(lambda: counts() != before)
        return int(counts()[-1])

    pump.ca.write("Pressure_Period", 2)
    wait_until(lambda: idle_threads() == 1)
    for _ in range(5):
        run_base("caput", pump.prefix + "Pressure_Period", 1)
    wait_until(lambda: idle_threads() == 1)


def test_the_usual_limit_on_open_files_is_raised(ioc):
    ioc.add("DigitelSPCe")
    lowering = "from resource import *; setrlimit(RLIMIT_NOFILE, (1024, 4096))"
    ioc.start(command=command_line_after(lowering), settle=False)
    assert resource.prlimit(ioc.process.pid, resource.RLIMIT_NOFILE) == (4096, 4096)


def test_the_ioc_holds_no_tango_and_ps_shows_its_file(ioc):
    ioc.rig("FeturaZoom")
    process = Path(f"/proc/{ioc.process.pid}")
    libraries = (process / "maps").read_text()
    assert ("softioc" in libraries, "libtango" in libraries) == (True, False)
    assert str(ioc.file) in (process / "cmdline").read_text()


def test_a_latched_reset_and_a_new_baud_rate_and_address_survive_a_restart(ioc):
    capacitor = ioc.add("CometCapacitor")
    meter = ioc.add("ThermoMeterCT", profile_of("ThermoMeterCT").simulator(3), Address=3)
    ioc.start()
    meter.ca.write("LineBaudRate", 38400)
    meter.ca.write("LineAddress", 7)
    capacitor.host.begin(Outage.POWER_CYCLE, 0.1)
    capacitor.ca.wait_for("PositionInDoubt", "True", 20)
    ioc.restart()
    assert (meter.ca["LineBaudRate_RBV"], meter.ca["LineAddress_RBV"]) == (38400, 7)
    assert capacitor.ca["PositionInDoubt"] == "True"
    assert capacitor.ca.read("Capacitance_RBV").severity == "MINOR"
    capacitor.ca.write("InitializeReduced")
    ioc.restart()
    assert capacitor.ca["PositionInDoubt"] == "False"


def test_a_change_that_cannot_be_stored_is_an_alarm_until_it_is(ioc):
    meter = ioc.rig("ThermoMeterCT")
    folder = ioc.folder / "lab.state"
    folder.rename(ioc.folder / "away")
    folder.touch()
    meter.ca.write("LineBaudRate", 19200)
    assert (meter.ca["State"], "Cannot write" in meter.ca["Status"]) == ("ALARM", True)
    folder.unlink()
    meter.ca.wait_for("State", "ON")
    assert "19200" in next(folder.iterdir()).read_text()


@pytest.mark.parametrize(
    ("keys", "name", "options", "words"),
    [
        ({"prefix": "L" * 45 + ":"}, "a/b/c", [], "EPICS allows 60"),
        ({"prefix": "LAB $(P):"}, "a/b/c", [], "is not an EPICS prefix"),
        ({}, "a/b/1.5", [], "may hold only"),
        ({"prefix": "FIRST:", "server": "FeturaZoom/other"}, "a/b/c", ["--server", "other"], "too"),
        ({"prefix": "FIRST:Head"}, "a/b/c", [], "'FIRST:HeadTemperature' is already used"),
        ({}, "a/b/c", ["--server", "elsewhere"], "There is no server 'elsewhere'"),
        ({}, "a/b/c", ["--state", "/dev/null/state"], "/dev/null/state"),
    ],
)
def test_a_mistake_is_refused_before_anything_starts(ioc, keys, name, options, words):
    ioc.add("ThermoMeterCT", keys={"prefix": "FIRST:"})
    ioc.add("FeturaZoom", keys=keys).name = name
    process = ioc.launch("ioc", ioc.write_file(), *options)
    ioc.process = None
    assert process.wait(10) == 2
    assert words in process.output()
    assert "iocInit" not in process.output()
    assert not any(rig.host.traffic for rig in ioc.rigs)


def test_server_chooses_the_devices(ioc):
    served = ioc.add("FeturaZoom", keys={"server": "FeturaZoom/optics"})
    other = ioc.add("DigitelSPCe")
    ioc.start("--server", "optics", settle=False)
    served.wait_until_settled()
    assert not other.host.traffic


def test_register_accepts_the_prefix_and_ignores_it(ioc):
    rig = ioc.add("FeturaZoom")
    plain = cli("register", ioc.write_file(), "--dsconfig")
    rig.entry["prefix"] = "LENS:"
    assert cli("register", ioc.write_file(), "--dsconfig") == plain


@pytest.mark.parametrize("arguments", [["ioc", "lab.toml"], ["demo", "--epics"]])
def test_a_missing_extra_is_named(arguments):
    command = command_line_after("import sys; sys.modules['softioc'] = None")
    run = subprocess.run([*command, *arguments], capture_output=True, text=True)
    assert (run.returncode, 'pip install "serial-tango[epics]"' in run.stderr) == (2, True)


def test_ranges_appear_when_a_camera_connects_late(ioc):
    camera = ioc.add("HitachiKPF")
    camera.host.begin(Outage.VANISH)
    ioc.start(settle=False)
    wait_until(lambda: camera.ca["Status"] != "Connecting.")
    time.sleep(1)  # The IOC looks for ranges twice a second.
    camera.host.end(Outage.VANISH)
    camera.ca.wait_for("Gain.HOPR", pytest.approx(18, abs=1))
    assert "Traceback" not in ioc.process.output()


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """The worked example, installed as a package with an entry point."""
    (info := tmp_path / "hot_plate-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: hot-plate\nVersion: 1.0\n")
    point = f"HotPlate = {HeaterSimulator.__module__}:HotPlate"
    (info / "entry_points.txt").write_text(f"[serial_tango.instruments]\n{point}\n")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(str, [tmp_path, ROOT])))


def test_an_instrument_of_another_package_gets_its_records(ioc, plug_in):
    plate = ioc.add("HotPlate", HeaterSimulator())
    ioc.start()
    assert plate.ca["Temperature_Period"] == 0.2
    plate.ca.write("Setpoint", 24.5)
    plate.pva.wait_for("Temperature", 24.5)
    assert list(plate.simulator.actions) == [("setpoint", 245)]
    assert "cool" not in plate.pva.client.context.get(plate.prefix + "PVI").value


def test_the_guides_bare_driver_gets_its_records(ioc, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", install_outside_package(folder := tmp_path / "package"))
    driver_class = runpy.run_path(str(folder / "lakeshore336.py"))["LakeShore336"]
    cryostat = ioc.add("LakeShore336", TextSimulator.of(driver_class)())
    ioc.start()
    cryostat.ca.wait_for("InputBTemperature", 77.35)
    cryostat.ca.write("Loop1Setpoint", 122.5)
    cryostat.pva.write("Loop2Off")
    cryostat.pva.wait_for("Loop1Setpoint_RBV", 122.5)
    assert [each.name for each in cryostat.simulator.actions] == ["SETP 1,122.50", "RANGE 2,0"]
    cryostat.simulator.replies["RDGST? B"] = "1"
    wait_until(lambda: cryostat.ca.read("InputBTemperature").severity == "INVALID")


def test_the_demos_commands_and_the_pages_examples_work(ioc, plug_in):
    demo = ioc.launch("demo", "--epics")
    wait_until(lambda: "Ctrl-C" in demo.output())
    assert demo.output().count(" has the prefix ") == 5
    for name in ("PYROMETER:1:ObjectTemperature", "PUMP:1:Pressure", "ZOOM:1:ZoomPosition_RBV"):
        wait_until(lambda name=name: ioc.client("ca").read(f"DEMO:{name}").severity != "INVALID")
    wait_until(lambda: ioc.client("ca").read("DEMO:ZOOM:1:State").value == "ON")
    (page,), printed = take_blocks("docs/epics.md", "sh", "caget DEMO"), ""
    for verb, arguments in re.findall(r"^ca(get|put) (.*DEMO.*)", demo.output() + page, re.M):
        program = Path(sys.executable).with_name(f"caproto-{verb}")
        command = [program, "--no-repeater", *shlex.split(arguments, comments=True)]
        printed += subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.search(r"ZoomPosition_RBV +\[720", printed), printed
    assert "Timed out" not in printed
    script = [sys.executable, "-c", *take_blocks("docs/epics.md", "python")]
    run = subprocess.run(script, capture_output=True, text=True)
    assert "Capacitance: OUT_OF_RANGE" in run.stdout, run.stderr


def test_the_pages_lab_file_is_served(ioc):
    (text,) = take_blocks("docs/epics.md", "toml")
    (commands,) = take_blocks("docs/epics.md", "sh", "ioc lab.toml")
    (_, *start), (_, record) = (line.split() for line in commands.splitlines())
    ioc.file.write_text(re.sub('socket://[^"]+', ioc.add("DigitelSPCe", tcp=True).host.url, text))
    ioc.launch(*(ioc.file if word == "lab.toml" else word for word in start))
    wait_until(lambda: ioc.client("ca").read(record).value > 0)


def test_systemd_accepts_the_unit(tmp_path):
    unit = tmp_path / "serial-tango-ioc@lab.service"
    unit.write_text(cli("example", "serial-tango-ioc@.service"))
    verified = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (verified.returncode, verified.stderr) == (0, "")
