"""The morning after: `history`, `status` and the server's output."""

import json
import os
import re
import subprocess
import sys
import time
from datetime import datetime

import pytest
import tango

from device_servers.cli.history import _time_meant
from device_servers.client.history import recall
from device_servers.errors import ToolError
from protocols.digitel.simulator import DigitelSimulator
from protocols.live.history import History
from protocols.simulation import Host
from tests.protocols.live.bench_top import Clock
from tests.support import Events, wait_for_state, wait_until
from tests.support.commands import cli


@pytest.mark.slow
def test_a_night_with_two_pumps(lab):
    simulators = DigitelSimulator(), DigitelSimulator()
    names = [lab.add("DigitelSPCe", Port=lab.host(each).url) for each in simulators]
    first, second = lab.start()
    for each in (first, second):
        wait_for_state(each, "ON")
    pattern, dusk = names[0][:-1] + "*", datetime.now().isoformat()

    with Events(first, "StateSince") as events:
        simulators[0].trip()
        wait_for_state(first, "FAULT")
        events.wait_for("StateSince", first.StateSince)
    second.Off()
    first.Init()
    wait_for_state(first, "FAULT")
    tango.DeviceProxy(f"dserver/{lab.server}").DevRestart(names[0])
    wait_until(lambda: cli("history", names[0]).count("FAULT: High voltage has tripped") == 3)

    night = json.loads(cli("history", pattern, "--since", dusk, "--json"))
    assert [(names.index(each["device"]), each["text"].partition(":")[0]) for each in night] == [
        (0, "High voltage went off without a command from here."),
        (0, "FAULT"),
        (1, "Off"),
        (1, "OFF"),
        (0, "Init was run."),
        (0, "UNKNOWN"),
        (0, "FAULT"),
        (0, "The device has started."),
        (0, "UNKNOWN"),
        (0, "FAULT"),
    ]
    assert night[2]["client"] == night[4]["client"] == f"localhost pid {os.getpid()}"
    assert second.StateSince == datetime.fromisoformat(night[3]["time"]).timestamp()
    assert re.search(rf"{names[1]} +OFF +[\d.]+ s ", cli("status", pattern, status=1))
    for each in night:
        line = rf"^{re.escape(each['time'][:23])}\S+ {each['device']} (is )?{each['text'][:20]}"
        wait_until(lambda line=line: re.search(line, lab.output, re.MULTILINE))

    second.On()
    limits = second.get_attribute_config("Pressure")
    limits.alarms.max_alarm = "1e-12"
    second.set_attribute_config(limits)
    wait_until(lambda: "ALARM: Pressure is at or above" in cli("history", names[1]))
    lab.stop()
    assert f"{names[1]}: Its server does not answer." in cli("history", pattern, status=2)


def test_a_port_has_only_this_commands_history():
    with Host(DigitelSimulator()) as host:
        printed = cli("history", f"DigitelSPCe@{host.url}")
    assert re.match(r"[-\d]+ [:\d]+  ON: High voltage is on.", printed)
    assert "begins with this command" in printed


@pytest.mark.parametrize("lead", [3600, -3600])
def test_a_servers_wrong_clock_is_corrected_and_named(lead):
    clock = Clock()
    history = History("pump", clock)
    history.note("It arced.")
    clock.now, clock.epoch = 100, time.time() - 100 + lead
    (event,), (remark,) = recall(lambda: json.loads(history.as_json()))
    assert event.time == pytest.approx(time.time() - 100, abs=5)
    assert ("ahead" if lead > 0 else "behind") in remark


def test_since_takes_ages_times_and_dates():
    for text, age in {"8h": 28800, "1,5 min": 90, "2D": 172800}.items():
        assert _time_meant(text) == pytest.approx(time.time() - age, abs=5)
    for text in ("0:00", "23:59:59"):
        assert 0 <= time.time() - _time_meant(text) < 25 * 3600
    assert _time_meant("2001-09-09 03:46:40+02:00") == 1e9
    for text in ("", "8", "-1h", "25:00", "yesterday", "0001-01-01", "2999-01-01"):
        with pytest.raises(ToolError, match="--since"):
            _time_meant(text)


def test_output_that_nobody_reads_holds_nothing_up():
    code = (
        "from device_servers.event_output import log_events_to_stderr as start; start()\n"
        "from protocols.live.history import History\n"
        "for n in range(1000): History('pump').note('x' * 300)"
    )
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as process:
        assert process.wait(30) == 0
        assert b" pump xxx" in process.stderr.readline()
