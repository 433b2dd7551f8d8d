"""Each move's verdict over EPICS, and the shell with an IOC as its target."""

import json
import os
import signal
import time
from datetime import datetime

import pytest

from device_servers.client.ioc import IocClient
from tests.support import wait_until
from tests.support.commands import cli
from tests.support.verdicts import *  # noqa: F403
from tests.support.verdicts import Drive


@pytest.fixture
def drive(ioc):
    def start(**properties):
        rig = ioc.rig("CometCapacitor", **properties)
        return Drive(f"pva://{rig.prefix}", rig.host, lambda: IocClient(rig.prefix))

    return start


def test_a_pause_of_the_ioc_does_not_fail_a_good_move(drive, ioc):
    def pause():
        os.kill(ioc.process.pid, signal.SIGSTOP)
        time.sleep(9)  # Longer than MoveTimeout, and than the deadline of a check.
        os.kill(ioc.process.pid, signal.SIGCONT)

    drive = drive(MoveTimeout=5)
    with drive.once_it_moves(pause):
        assert "2500 count" in cli("set", drive.target, "StepPosition", 2500)


def test_a_reset_that_cannot_be_stored_shows_in_the_exit_code_and_the_log(ioc):
    rig = ioc.rig("CometCapacitor")
    (folder := ioc.file.with_suffix(".state")).rename(ioc.folder / "elsewhere")
    folder.write_text("")
    rig.simulator.error_bits = 0x20
    wait_until(lambda: not rig.simulator.error_bits)
    process = ioc.process
    assert ioc.stop() == 2
    assert "The drive has been reset" in process.output().rpartition("Cannot write")[2]


def test_the_shell_reads_writes_calls_and_logs(ioc):
    meter, camera, pump = map(ioc.add, ("ThermoMeterCT", "HitachiKPF", "DigitelSPCe"))
    ioc.start()
    meter_at, camera_at, pump_at = (f"pva://{each.prefix}" for each in (meter, camera, pump))
    assert json.loads(cli("get", meter_at, "--json"))["State"]["value"] == "ON"
    assert cli("set", meter_at, "Emissivity", "0,8").split() == ["Emissivity", "0.8", "VALID"]
    assert "OUT_OF_RANGE" in cli("set", meter_at, "Emissivity", "7", status=2)
    assert "OBJECT HEAD" in cli("set", meter_at, "BurstFields", "OBJECT", "HEAD")
    assert "true" in cli("set", meter_at, "PanelLock", "on")
    rows = cli("log", meter_at, "ObjectTemperature", "BoxTemperature", "--burst", "--count", 60)
    assert [len(row.split(",")) for row in rows.splitlines()] == [3] * 61
    assert cli("get", meter_at, "BurstState").split()[1] == "STOPPED"

    cli("call", camera_at, "WriteUserWord", 30, 77, "--yes")
    assert cli("call", camera_at, "ReadUserWord", 30) == "77\n"
    assert "OUT_OF_RANGE" in cli("call", camera_at, "ReadUserWord", 9999, status=2)

    assert "MBAR" in cli("set", pump_at, "DisplayUnit", "mbar")
    assert cli("call", pump_at, "Off", "--yes").startswith("OFF: ")
    assert cli("get", pump_at, "Pressure").split() == ["Pressure", "-", "INVALID"]
    off, state = json.loads(cli("history", pump_at, "--json"))[-2:]
    assert (off["text"], state["name"]) == ("Off: done.", "OFF")
    assert pump.ca["StateSince"] == datetime.fromisoformat(state["time"]).timestamp()
    wait_until(lambda: f"{pump.name} is OFF: " in ioc.process.output())
    assert "does not answer" in cli("get", "pva://NO:SUCH:", status=2)
