"""The dates of streamed samples, when the reader is paused or the clock is set."""

import json
import signal
import sys
import time

import pytest

from protocols.simulation import Host, Outage
from tests.profiles.thermometer import steady
from tests.support import wait_until
from tests.support.commands import background

READER = """
import json, sys, threading
from protocols.thermometer import ThermoMeter
with ThermoMeter(sys.argv[1], baud_rate=115200, address=1) as meter:
    if sys.argv[2] == "burst":
        for block in meter.start_burst():
            row = block.values["OBJECT"].max(), block.times[-1], meter.burst_samples_lost
            print(json.dumps(row), flush=True)
    meter.on_line_temperature = lambda *row: print(json.dumps([*row, meter.bad_frames]), flush=True)
    meter.start_timed_line_mode(1, 50)
    threading.Event().wait()
"""


@pytest.mark.parametrize("mode", ["burst", "timed line"])
def test_what_came_during_a_pause_is_dropped_and_counted(mode):
    unit = steady(1, baud_rate=115200)
    unit.mean_temperature = 400.0
    command = [sys.executable, "-c", READER]
    with Host(unit) as host, background(host.url, mode, command=command) as reader:
        rows = map(json.loads, reader.stdout)
        assert next(rows)[0] == 400.0
        reader.send_signal(signal.SIGSTOP)
        time.sleep(1.2)  # The length of the pause is the input.
        with host.operating():
            unit.mean_temperature, cooled_at = 300.0, time.time()
        if mode == "timed line":  # Then the newest frame that waits is an old one.
            host.begin(Outage.SILENCE, 0.6)
        time.sleep(0.5)
        reader.send_signal(signal.SIGCONT)
        celsius, _, lost = next(row for row in rows if row[1] > cooled_at + 0.1)
    assert celsius == 300.0
    assert lost > (4800 if mode == "burst" else 0)


@pytest.mark.parametrize("step", [-3600, 3600])
def test_a_bursts_times_follow_a_step_of_the_clock(rig, monkeypatch, step):
    _, meter = rig(steady())
    blocks, true_time = meter.start_burst(), time.time
    wait_until(lambda: meter.burst_samples_received > 50)  # Some blocks wait already.
    monkeypatch.setattr(time, "time", lambda: true_time() + step)
    meter.stop_burst()
    times = [each for block in blocks for each in block.times]
    assert times == sorted(times)
    assert time.time() - 10 < times[0] < times[-1] <= time.time()
