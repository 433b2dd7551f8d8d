"""What the Bluesky devices must do over any control system.

A module imports all of this, and has a fixture `bench` that gives a `Bench`.
"""

import math
import re
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass

import pytest
from bluesky import RunEngine, plan_stubs, plans
from bluesky.utils import FailedStatus
from ophyd_async.core import NotConnectedError
from ophyd_async.plan_stubs import ensure_connected

from protocols import errors
from protocols.comet.simulator import CometSimulator
from protocols.simulation import Outage
from tests.profiles import profile_of
from tests.support import wait_until
from tests.support.blocks import take_blocks

CLASSES = {
    "lens": "FeturaZoom",
    "capacitor": "CometCapacitor",
    "old": "CometCapacitor",
    "pyrometer": "ThermoMeterCT",
    "camera": "HitachiKPF",
    "pump": "DigitelSPCe",
}


def simulator_of(role):
    return (
        CometSimulator(firmware="1.2") if role == "old" else profile_of(CLASSES[role]).simulator()
    )


@dataclass
class Bench:
    """One device for each role in CLASSES. The capacitor is above a limit on its Temperature."""

    axis_class: type
    readable_class: type
    addresses: dict
    hosts: dict
    state: Callable
    """Given a role, the name of its device's state."""
    command: Callable
    """Given a role and a command's name, begins it."""

    def __post_init__(self):
        self.engine = RunEngine(context_managers=[])

    def simulator(self, role):
        return self.hosts[role].simulators[0]

    def axis(self, role, position):
        return self.connected(self.axis_class(self.addresses[role], position, name="axis"))

    def readable(self, role):
        return self.connected(self.readable_class(self.addresses[role], name=role))

    def connected(self, device):
        self.engine(ensure_connected(device))
        return device

    def move(self, axis, target):
        self.engine(plan_stubs.mv(axis, target))

    def run(self, plan, at_each_point=lambda: None):
        """The descriptor and each point's data. `points` has them if the plan fails."""
        descriptors, self.points = [], []

        def note(_, event):
            self.points.append(event["data"])
            at_each_point()

        self.engine(plan, {"descriptor": lambda _, d: descriptors.append(d), "event": note})
        return descriptors[0], self.points

    def wait_until_at_rest(self, role):
        wait_until(lambda: self.state(role) not in ("UNKNOWN", "MOVING"), 30)


@contextmanager
def failing(error_class, words):
    with pytest.raises(FailedStatus) as failure:
        yield
    assert isinstance(failure.value.__cause__, error_class), repr(failure.value.__cause__)
    assert words in str(failure.value.__cause__)


@contextmanager
def during_the_move(drive, happen):
    start = drive.step_position

    def wait():
        wait_until(lambda: abs(drive.step_position - start) > 50)
        happen()

    thread = threading.Thread(target=wait)
    thread.start()
    yield
    thread.join()


@pytest.fixture
def steps(bench):
    """The capacitor's axis, at step 500. 1000 steps take about a second."""
    drive, axis = bench.simulator("capacitor"), bench.axis("capacitor", "StepPosition")
    bench.move(axis, 500)
    speed, drive.max_steps_per_second = drive.max_steps_per_second, 1000
    yield axis
    drive.jams_at, drive.error_bits, drive.max_steps_per_second = None, 0, speed
    bench.wait_until_at_rest("capacitor")


def lens_magnification(lens):
    return 0.52 * 12.5 ** ((lens.position - 1) / 999)


@pytest.mark.parametrize(
    ("role", "position", "truth", "ends", "expected", "tolerance"),
    [
        ("lens", "ZoomPosition", lambda s: s.position, (100, 200), [100, 133, 167, 200], 0),
        ("lens", "Magnification", lens_magnification, (1, 2), [1, 4 / 3, 5 / 3, 2], 0.005),
        (
            "capacitor",
            "Capacitance",
            lambda s: s.capacitance,
            (200, 300),
            [200, 233.3, 266.7, 300],
            0.3,
        ),
        (
            "capacitor",
            "StepPosition",
            lambda s: s.step_position,
            (700, 701),
            [700, 700, 701, 701],
            0,
        ),
        (
            "capacitor",
            "MicroStepPosition",
            lambda s: s.micro_step_position,
            (8000, 9000),
            [8000, 8333, 8667, 9000],
            0,
        ),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_scan_records_each_position_reached_and_the_temperature_there(
    bench, role, position, truth, ends, expected, tolerance
):
    meter, reached, temperatures = bench.simulator("pyrometer"), [], []

    def note_the_truth_and_warm_up():
        reached.append(truth(bench.simulator(role)))
        temperatures.append(meter.object_temperature)
        meter.mean_temperature += 3

    axis, pyrometer = bench.axis(role, position), bench.readable("pyrometer")
    _, points = bench.run(plans.scan([pyrometer], axis, *ends, 4), note_the_truth_and_warm_up)
    assert [each["axis"] for each in points] == pytest.approx(reached, abs=tolerance / 5)
    assert reached == pytest.approx(expected, abs=tolerance)
    recorded = [each["pyrometer-ObjectTemperature"] for each in points]
    assert recorded == pytest.approx(temperatures, abs=0.051)


@pytest.mark.parametrize(
    ("role", "position", "truth"),
    [("lens", "ZoomPosition", "position"), ("capacitor", "StepPosition", "step_position")],
)
def test_the_shortest_moves_and_none_at_all(bench, role, position, truth):
    axis, reached = bench.axis(role, position), []
    bench.move(axis, 300)
    _, points = bench.run(
        plans.rel_list_scan([], axis, [0, 1, 1, 0, 2]),
        lambda: reached.append(getattr(bench.simulator(role), truth)),
    )
    assert [each["axis"] for each in points] == reached == [300, 301, 301, 300, 302]


@pytest.mark.parametrize(
    ("role", "position", "target", "words"),
    [
        ("lens", "ZoomPosition", 5000, "5000"),
        ("lens", "ZoomPosition", 1e30, "ZoomPosition"),
        ("lens", "ZoomPosition", math.nan, "finite"),
        ("capacitor", "Capacitance", 5000, "must be from"),
    ],
)
def test_a_scan_fails_at_a_point_out_of_range(bench, role, position, target, words):
    axis = bench.axis(role, position)
    bench.simulator(role).actions.clear()
    with failing(errors.InvalidValueError, words):
        bench.run(plans.list_scan([], axis, [250, target, 260]))
    assert (len(bench.points), len(bench.simulator(role).actions)) == (1, 1)


def test_a_jammed_capacitor_fails_the_scan(bench, steps):
    bench.simulator("capacitor").jams_at = 650
    with failing(errors.MoveError, "stopped at step 650"):
        bench.run(plans.scan([], steps, 600, 800, 3))
    assert bench.points == [{"axis": 600}]


def test_a_jammed_lens_fails_the_scan_and_has_no_position(bench):
    axis, lens = bench.axis("lens", "ZoomPosition"), bench.simulator("lens")
    bench.move(axis, 100)
    lens.jams_at = 150
    with failing(errors.MoveError, "move to"):
        bench.run(plans.scan([], axis, 100, 300, 3))
    assert bench.points == [{"axis": 100}]
    lens.jams_at = None
    bench.wait_until_at_rest("lens")
    assert math.isnan(bench.run(plans.count([axis]))[1][0]["axis"])
    bench.move(axis, 120)


def test_overtemperature_fails_a_move_that_arrives(bench, steps):
    drive = bench.simulator("capacitor")
    overheating = during_the_move(drive, lambda: setattr(drive, "error_bits", 0x10))
    with overheating, failing(errors.MoveError, "Overtemperature"):
        bench.move(steps, 1200)
    drive.error_bits = 0
    wait_until(lambda: bench.state("capacitor") != "FAULT")


def test_a_reset_fails_a_move_that_arrives(bench, steps):
    drive = bench.simulator("capacitor")
    resetting = during_the_move(drive, lambda: setattr(drive, "error_bits", 0x20))
    with resetting, failing(errors.MoveError, "run Initialize"):
        bench.move(steps, 1200)
    drive.max_steps_per_second = 20_000
    bench.command("capacitor", "InitializeReduced")


def test_an_outage_fails_a_move_and_a_reading(bench, steps):
    host, readable = bench.hosts["capacitor"], bench.readable("capacitor")
    try:
        unplugging = during_the_move(host.simulators[0], lambda: host.begin(Outage.VANISH))
        with unplugging, failing(errors.OutcomeUnknownError, "because the link was lost"):
            bench.move(steps, 1500)
        with failing(errors.NotConnectedError, "Check the"):
            bench.move(steps, 600)
        with pytest.raises(errors.NotConnectedError, match="Check the"):
            bench.run(plans.count([readable]))
    finally:
        host.end(Outage.VANISH)
    bench.wait_until_at_rest("capacitor")
    bench.move(steps, 1400)
    assert host.simulators[0].step_position == 1400


def test_a_second_move_is_refused_during_the_first(bench, steps):
    def plan():
        yield from plan_stubs.abs_set(steps, 1500)
        while bench.state("capacitor") != "MOVING":
            yield from plan_stubs.sleep(0.02)
        yield from plan_stubs.mv(steps, 600)

    with failing(errors.BusyError, "move"):
        bench.engine(plan())
    bench.wait_until_at_rest("capacitor")
    assert bench.simulator("capacitor").step_position == 1500


@pytest.mark.parametrize("role", [role for role in CLASSES if role != "old"])
def test_readings_are_data_and_settings_are_configuration(bench, role):
    profile, simulator = profile_of(CLASSES[role]), bench.simulator(role)
    readable = bench.readable(role)
    simulator.actions.clear()
    descriptor, (data,) = bench.run(plans.count([readable]))
    configuration = descriptor["configuration"][role]
    assert f"{role}-{profile.reading}" in data
    assert f"{role}-{profile.setting}" in configuration["data"]
    assert set(descriptor["hints"][role]["fields"]) < set(data)
    recorded = data | configuration["data"]
    for name, truth in profile.truths.items():
        assert recorded[f"{role}-{name}"] == pytest.approx(truth(simulator), rel=1e-3), name
    types = {"number": int | float, "boolean": bool, "string": str, "array": list}
    for key, described in (descriptor["data_keys"] | configuration["data_keys"]).items():
        assert isinstance(recorded[key], types[described["dtype"]]), key
    assert not simulator.actions


def test_a_value_that_the_model_lacks_is_left_out(bench):
    _, (data,) = bench.run(plans.count([bench.readable("old"), bench.readable("capacitor")]))
    assert data["old-StepPosition"] == bench.simulator("old").step_position
    assert "capacitor-Overtemperature" in data
    assert "old-Overtemperature" not in data


def test_an_invalid_reading_is_not_a_number(bench):
    pump = bench.readable("pump")
    descriptor, (before,) = bench.run(plans.count([pump]))
    bench.command("pump", "Off")
    _, (after,) = bench.run(plans.count([pump]))
    assert descriptor["data_keys"]["pump-Pressure"]["units"] == "mbar"
    assert before["pump-Pressure"] > 0
    assert math.isnan(after["pump-Pressure"])
    assert after["pump-HighVoltage"] is False


def test_an_axis_names_the_positions_that_there_are(bench):
    with pytest.raises(NotConnectedError, match="It has ZoomPosition, Magnification"):
        bench.axis("lens", "ZoomTime")


def run_the_manual(transport, without):
    """The examples of docs/scans.md for one control system, with the other's libraries hidden."""
    blocks = take_blocks("docs/scans.md", "python")
    ours = [each for each in blocks if f".{transport} " in each or "device_servers" not in each]
    code = "\n".join([f"import sys; sys.modules.update(dict.fromkeys({without!r}))", *ours])
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    rows = re.findall(r"^\| +\d \| +\S+ \| +(\d+) \| +\d+\.\d \|$", run.stdout, re.MULTILINE)
    assert rows == ["100", "133", "167", "200"], run.stdout
    assert "OUT_OF_RANGE" in run.stdout
