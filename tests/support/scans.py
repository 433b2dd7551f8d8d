"""What the Bluesky devices must do over any control system.

A module imports all of this, and has a fixture `bench` that gives a `Bench`.
"""

import itertools
import math
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import pytest
from bluesky import Msg, RunEngine, plan_stubs, plans, preprocessors, suspenders
from bluesky.simulators import check_limits
from bluesky.utils import FailedStatus, RunEngineInterrupted
from bluesky_tiled_plugins import TiledWriter
from ophyd_async.core import (
    NotConnectedError,
    StoppedError,
    get_mock_put,
    init_devices,
    set_mock_value,
)
from ophyd_async.plan_stubs import ensure_connected
from tiled.catalog import in_memory
from tiled.client import Context, from_context
from tiled.server.app import build_app

from device_servers.client import pending
from device_servers.client.base import Reading
from protocols import errors
from protocols.comet.simulator import CometSimulator
from protocols.simulation import Fault, Outage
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

IDENTITIES = {
    "lens": ["SerialNumber", "FirmwareVersion"],
    "capacitor": ["SerialNumber", "FirmwarePartNumber"],
    "pyrometer": ["ModelCode", "SerialNumber", "FirmwareVersion"],
    "camera": ["ModelName", "SerialNumber", "CameraVersion"],
    "pump": ["Model", "FirmwareVersion"],
}
STEPS = "capacitor", "StepPosition"


def simulator_of(role):
    return (
        CometSimulator(firmware="1.2") if role == "old" else profile_of(CLASSES[role]).simulator()
    )


@dataclass
class Bench:
    """One device for each role in CLASSES.

    The capacitor is above a limit on its Temperature, and the old one on its StepPosition.
    """

    axis_class: type
    readable_class: type
    client_class: type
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

    def stored(self, tiled, plan, at_each_point=lambda: None):
        """The run as Tiled gives it back. Each event is written on its own, as in a long run."""
        callbacks = {"all": TiledWriter(tiled, batch_size=1), "event": lambda *_: at_each_point()}
        (uid,) = self.engine(plan, callbacks)
        return tiled[uid]

    def paused(self, plan, role):
        """Run it until it is paused in the middle of its first long move."""
        pausing = during_the_move(self.hosts[role], self.engine.request_pause)
        with pausing, pytest.raises(RunEngineInterrupted):
            self.run(plan)
        assert self.state(role) == "MOVING"

    def wait_until_at_rest(self, role):
        wait_until(lambda: self.state(role) not in ("UNKNOWN", "MOVING"), 30)


@contextmanager
def failing(error_class, words):
    with pytest.raises(FailedStatus) as failure:
        yield
    assert isinstance(failure.value.__cause__, error_class), repr(failure.value.__cause__)
    assert words in str(failure.value.__cause__)


@contextmanager
def during_the_move(host, happen):
    def position():
        with host.operating():  # Otherwise the drive's clock stands still until its next message.
            return host.simulators[0].step_position

    start = position()

    def wait():
        wait_until(lambda: abs(position() - start) > 50)
        happen()

    thread = threading.Thread(target=wait)
    thread.start()
    yield
    thread.join()


@pytest.fixture
def steps(bench):
    """The capacitor's axis, at step 500. 1000 steps take about a second."""
    drive, axis = bench.simulator("capacitor"), bench.axis(*STEPS)
    bench.move(axis, 500)
    speed, drive.max_steps_per_second = drive.max_steps_per_second, 1000
    yield axis
    drive.jams_at, drive.error_bits, drive.max_steps_per_second = None, 0, speed
    bench.wait_until_at_rest("capacitor")


@pytest.fixture(scope="module")
def tiled(tmp_path_factory):
    """A Tiled server within this process."""
    folder = tmp_path_factory.mktemp("tiled")
    catalog = in_memory(writable_storage=[str(folder), f"sqlite:///{folder}/tables.db"])
    with Context.from_app(build_app(catalog)) as context:
        yield from_context(context)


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
    overheating = during_the_move(
        bench.hosts["capacitor"], lambda: setattr(drive, "error_bits", 0x10)
    )
    with overheating, failing(errors.MoveError, "Overtemperature"):
        bench.move(steps, 1200)
    drive.error_bits = 0
    wait_until(lambda: bench.state("capacitor") != "FAULT")


def test_a_reset_fails_its_move_and_no_run_takes_a_later_position_for_good(bench, steps):
    drive, readable = bench.simulator("capacitor"), bench.readable("capacitor")
    resetting = during_the_move(
        bench.hosts["capacitor"], lambda: setattr(drive, "error_bits", 0x20)
    )
    with resetting, failing(errors.MoveError, "run Initialize"):
        bench.move(steps, 1200)
    try:
        bench.move(steps, 1100)
        assert drive.step_position == 1100
        for plan in (plans.scan([], steps, 1000, 900, 2), plans.count([bench.axis(*STEPS)])):
            with pytest.raises(errors.MoveError, match="run Initialize"):
                bench.run(plan)
            assert not bench.points
        _, (data,) = bench.run(plans.count([readable]))
        for key in ("capacitor-Capacitance", "capacitor-StepPosition"):
            assert math.isnan(data[key])
            assert data[f"{key}-severity"] == 1
    finally:
        drive.max_steps_per_second = 20_000
        bench.command("capacitor", "InitializeReduced")


def test_a_position_beyond_an_alarm_limit_is_recorded(bench):
    axis, readable = bench.axis("old", "StepPosition"), bench.readable("old")
    _, (data,) = bench.run(plans.list_scan([readable], axis, [300]))
    assert (data["axis"], data["old-StepPosition"], data["old-StepPosition-severity"]) == (
        300,
        300,
        1,
    )


def test_a_jam_fails_a_move_while_a_rival_retries_its_own(bench, steps):
    drive, rival = bench.simulator("capacitor"), bench.client_class(bench.addresses["capacitor"])
    drive.jams_at = 1000

    def retry():
        while True:
            with suppress(errors.BusyError):
                return pending.write(rival, "StepPosition", 800).wait()

    with (
        during_the_move(bench.hosts["capacitor"], retry),
        failing(errors.MoveError, "stopped at step 1000"),
    ):
        bench.move(steps, 1500)
    assert drive.step_position == 800


def test_an_outage_fails_a_move_and_a_reading(bench, steps):
    host, readable = bench.hosts["capacitor"], bench.readable("capacitor")
    try:
        unplugging = during_the_move(host, lambda: host.begin(Outage.VANISH))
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


def test_a_move_is_refused_during_that_of_another_client(bench, steps):
    other = bench.axis(*STEPS)

    def plan():
        yield from plan_stubs.abs_set(other, 1500)
        while bench.state("capacitor") != "MOVING":
            yield from plan_stubs.sleep(0.02)
        yield from plan_stubs.mv(steps, 600)

    with failing(errors.BusyError, "move"):
        bench.engine(plan())
    bench.wait_until_at_rest("capacitor")
    assert bench.simulator("capacitor").step_position == 1500


def test_a_scan_goes_on_after_a_pause_during_a_move(bench, steps):
    bench.paused(plans.list_scan([], steps, [1500, 1400]), "capacitor")
    bench.engine.resume()
    assert bench.points == [{"axis": 1500}, {"axis": 1400}]


def test_a_stopped_relative_scan_returns_to_its_start(bench, steps):
    bench.paused(plans.rel_list_scan([], steps, [700, 800]), "capacitor")
    bench.engine.stop()
    assert bench.simulator("capacitor").step_position == 500


def test_relative_moves_add_up_from_the_setpoint_until_somebody_else_moves(bench, steps):
    def locate():
        found.append((yield Msg("locate", steps)))

    found = []
    for _ in range(5):
        bench.engine(plan_stubs.mvr(steps, 0.25))
    bench.engine(locate())
    bench.move(bench.axis(*STEPS), 510)
    bench.engine(locate())
    assert found == [{"setpoint": 501.25, "readback": 501}, {"setpoint": 510, "readback": 510}]


def test_stop_lets_the_move_end_and_withdraws_the_next(bench, steps):
    def plan():
        statuses.append((yield from plan_stubs.abs_set(steps, 900)))
        statuses.append((yield from plan_stubs.abs_set(steps, 1500)))
        yield from plan_stubs.stop(steps)

    drive, statuses = bench.simulator("capacitor"), []
    drive.actions.clear()
    with failing(StoppedError, "before it was sent"):
        bench.engine(plan())
    assert (drive.step_position, len(drive.actions)) == (900, 1)
    wait_until(lambda: statuses[0].success)


def test_a_timeout_ends_the_wait_and_the_next_move_follows_the_first(bench, steps):
    drive = bench.simulator("capacitor")
    drive.actions.clear()
    for target, words in ((1500, "cannot be halted"), (700, "Nothing was sent")):
        with failing(TimeoutError, words):
            bench.engine(plan_stubs.abs_set(steps, target, timeout=0.1, wait=True))
    bench.move(steps, 1400)
    assert (drive.step_position, len(drive.actions)) == (1400, 2)


def test_a_move_reports_its_progress(bench, steps):
    def plan():
        status = yield from plan_stubs.abs_set(steps, 1200, group="move")
        status.watch(lambda **update: updates.append(update))
        yield from plan_stubs.wait("move")

    updates = []
    bench.engine(plan())
    assert updates[0]["current"] < updates[-1]["current"] == 1200
    assert {(u["name"], u["initial"], u["target"]) for u in updates} == {("axis", 500, 1200)}


def test_limits_and_choices_are_known_before_the_first_move(bench):
    zoom, capacitor = bench.axis("lens", "ZoomPosition"), bench.axis("capacitor", "Capacitance")
    bench.simulator("lens").actions.clear()
    check_limits(plans.scan([], zoom, 1, 1000, 3))
    with pytest.raises(errors.InvalidValueError, match="from 1 to 1000, not 1100"):
        check_limits(plans.scan([], zoom, 900, 1100, 3))
    with pytest.raises(errors.InvalidValueError, match="pF, not 5000"):
        check_limits(plans.scan([], capacitor, 200, 5000, 2))
    assert not bench.simulator("lens").actions
    descriptor, _ = bench.run(plans.count([zoom, bench.readable("lens")]))
    key = descriptor["data_keys"]["axis"]
    assert (key["limits"], key["dtype_numpy"]) == ({"control": {"low": 1, "high": 1000}}, "<f8")
    mode = descriptor["configuration"]["lens"]["data_keys"]["lens-ZoomMode"]
    assert "CONTINUOUS" in mode["choices"]


def test_a_child_signal_is_set_and_read_and_a_failed_write_raises(bench):
    meter = bench.readable("pyrometer")
    for value in (0.5, 0.97):
        bench.move(meter.emissivity, value)
        assert bench.run(plans.count([meter.emissivity]))[1] == [{"pyrometer-Emissivity": value}]
    bench.simulator("pyrometer").actions.clear()
    for signal, value, words in (
        (meter.emissivity, 7, "not 7"),
        (meter.aiming_light, "False", "True or False"),
        (meter.display_unit, "KELVIN", "one of"),
        (meter.burst_fields, "OBJECT", "a list"),
    ):
        with failing(errors.InvalidValueError, words):
            bench.move(signal, value)
    assert not bench.simulator("pyrometer").actions
    assert not hasattr(meter.object_temperature, "set")


def test_a_suspender_holds_a_scan_and_a_lost_link_does_not_release_it(bench, steps):
    meter, host = bench.readable("pyrometer"), bench.hosts["pyrometer"]
    simulator, seen = host.simulators[0], []
    ceiling = suspenders.SuspendCeil(meter.object_temperature, simulator.mean_temperature + 50)
    link = suspenders.SuspendWhenChanged(meter.state, expected_value="ON", allow_resume=True)

    def heat_and_unplug():
        try:
            simulator.mean_temperature += 100
            wait_until(lambda: ceiling.tripped)
            host.begin(Outage.VANISH)
            wait_until(lambda: link.tripped and seen[-1]["alarm_severity"] == -1)
            during.update(is_held=ceiling.tripped, points=list(bench.points), last=seen[-2:])
        finally:
            simulator.mean_temperature -= 100
            host.end(Outage.VANISH)

    def note(readings):
        seen.extend(readings.values())

    during, loop = {}, bench.engine.loop
    bench.simulator("capacitor").max_steps_per_second = 400
    loop.call_soon_threadsafe(meter.object_temperature.subscribe_reading, note)
    bench.engine.install_suspender(ceiling)
    link.install(bench.engine)
    try:
        with during_the_move(bench.hosts["capacitor"], heat_and_unplug):
            _, points = bench.run(plans.list_scan([], steps, [1500, 1490]))
    finally:
        bench.engine.clear_suspenders()
        link.remove()
        loop.call_soon_threadsafe(meter.object_temperature.clear_sub, note)
    good, gap = during.pop("last")
    assert gap == good | {"alarm_severity": -1}
    assert during == {"is_held": True, "points": []}
    assert points == [{"axis": 1500}, {"axis": 1490}]


def test_a_monitor_records_changes_while_points_stay_fresh(bench, tiled):
    meter, simulator, truths = bench.readable("pyrometer"), bench.simulator("pyrometer"), []

    @preprocessors.monitor_during_decorator([meter.object_temperature])
    @preprocessors.run_decorator()
    def plan():
        for _ in range(2):
            simulator.mean_temperature += 5
            truths.append(simulator.object_temperature)
            yield from plan_stubs.trigger_and_read([meter])
        while meter.object_temperature._cache._reading["value"] < truths[-1] - 0.1:
            yield from plan_stubs.sleep(0.05)

    before, key = simulator.object_temperature, "pyrometer-ObjectTemperature"
    run = bench.stored(tiled, plan())
    assert list(run["primary"][key].read()) == pytest.approx(truths, abs=0.051)
    first, *_, last = run[f"{key}_monitor"][key].read()
    assert (first, last) == pytest.approx((before, truths[-1]), abs=0.051)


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
    assert configuration["data"][f"{role}-Class"] == CLASSES[role]
    assert all(configuration["data"][f"{role}-{name}"] for name in IDENTITIES[role])
    types = {"number": float, "integer": int, "boolean": bool, "string": str, "array": list}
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


def test_a_gap_keeps_the_type_of_its_column_and_is_marked(bench, tiled):
    lens, axis = bench.readable("lens"), bench.axis("lens", "ZoomPosition")
    client, gaps = lens._client, iter([{"Homed", "MoveCount"}, set(), {"Homed", "MoveCount"}])
    real_read, missing = client.read, next(gaps)

    def read(names):
        return [Reading(n, time.time()) if n in missing else real_read([n])[0] for n in names]

    def next_point():
        nonlocal missing
        missing = next(gaps, set())

    client.read = read
    primary = bench.stored(tiled, plans.count([lens, axis], 3), next_point)["primary"]
    homed, count = primary["lens-Homed"].read(), primary["lens-MoveCount"].read()
    assert (homed.dtype, list(homed)) == (bool, [False, True, False])
    assert list(primary["lens-Homed-severity"].read()) == [-1, 0, -1]
    assert list(map(math.isnan, count)) == [True, False, True]
    stored = primary.metadata["configuration"]
    assert (
        stored["axis"]["data"]["axis-SerialNumber"] == stored["lens"]["data"]["lens-SerialNumber"]
    )


def test_a_flight_stores_every_sample_with_its_time_and_counts_the_lost(bench, tiled):
    meter, simulator = bench.readable("pyrometer"), bench.simulator("pyrometer")
    bench.move(meter.burst_fields, ["OBJECT", "HEAD"])

    def plan():
        yield from plan_stubs.prepare(meter, 1.5, wait=True)
        yield from plans.fly([meter], collect_flush_period=0.3)

    names = []
    with damaging_the_burst(bench):
        (uid,) = bench.engine(plan(), [TiledWriter(tiled), lambda name, _: names.append(name)])
    burst, client = tiled[uid]["pyrometer_burst"], bench.client_class(bench.addresses["pyrometer"])
    received, lost = (r.value for r in client.read(["BurstSamplesReceived", "BurstSamplesLost"]))
    times = burst["pyrometer-BurstTimes"].read()
    assert len(times) == received > names.count("event_page") > 5
    assert burst["pyrometer-BurstSamplesLost"].read()[-1] == lost > 0
    assert list(times) == sorted(times) == list(burst["ts_pyrometer-HeadTemperature"].read())
    assert times[-1] - times[0] > 1.4
    temperatures = burst["pyrometer-ObjectTemperature"].read()
    assert sorted(temperatures)[received // 2] == pytest.approx(simulator.object_temperature, abs=1)
    configuration = burst.metadata["configuration"]["pyrometer"]["data"]
    assert configuration["pyrometer-BurstFields"] == ["OBJECT", "HEAD"]
    assert configuration["pyrometer-AimingLight"] is False
    assert bench.state("pyrometer") == "ON"


@contextmanager
def damaging_the_burst(bench):
    def damage():
        wait_until(lambda: bench.state("pyrometer") == "RUNNING")
        bench.hosts["pyrometer"].faults.plan(Fault.LOST_BYTE, skip=20)

    with ThreadPoolExecutor() as pool:
        damaged = pool.submit(damage)
        yield
        damaged.result()


def test_a_flight_covers_a_scan_that_is_paused(bench, steps):
    meter, pages = bench.readable("pyrometer"), []
    token = bench.engine.subscribe(lambda _, page: pages.append(page), "event_page")
    began_at = time.time()
    scan = plans.list_scan([meter], steps, [1500, 1400])
    bench.paused(preprocessors.fly_during_wrapper(scan, [meter]), "capacitor")
    bench.engine.resume()
    bench.engine.unsubscribe(token)
    times = [at for page in pages for at in page["data"]["pyrometer-BurstTimes"]]
    assert [each["axis"] for each in bench.points[:2]] == [1500, 1400]
    assert began_at < times[0] < times[-1] - 1
    assert max(after - before for before, after in itertools.pairwise(times)) < 0.5
    assert bench.state("pyrometer") == "ON"


@pytest.mark.parametrize("end", ["abort", "halt"])
def test_the_burst_ends_with_an_aborted_plan(bench, end):
    @preprocessors.run_decorator()
    def plan():
        yield from plan_stubs.kickoff(meter, wait=True)
        yield from plan_stubs.pause()

    meter = bench.readable("pyrometer")
    with pytest.raises(RunEngineInterrupted):
        bench.engine(plan())
    assert bench.state("pyrometer") == "RUNNING"
    (flight,) = (each for each in threading.enumerate() if each.name == "flight")
    assert not flight.daemon, "a script that exits now would leave the burst running"
    getattr(bench.engine, end)()
    bench.engine(plan_stubs.null())
    assert bench.state("pyrometer") == "ON"


def test_plans_run_in_mock_mode_with_the_keys_of_the_real_devices(bench):
    with init_devices(mock=True):
        zoom = bench.axis_class("no/such/lens", "ZoomPosition")
        pyrometer = bench.readable_class("no/such/pyrometer", class_name="ThermoMeterCT")
    set_mock_value(pyrometer.object_temperature, 321.0)
    scan = plans.rel_scan([pyrometer], zoom, 0, 10, 2)
    descriptor, points = bench.run(preprocessors.fly_during_wrapper(scan, [pyrometer]))
    assert [each["zoom"] for each in points] == [1, 11]
    assert {each["pyrometer-ObjectTemperature"] for each in points} == {321}
    assert [call.args for call in get_mock_put(zoom.zoom_position).mock_calls] == [
        (1,),
        (11,),
        (1,),
    ]
    real, _ = bench.run(plans.count([bench.readable("pyrometer")]))
    assert descriptor["object_keys"]["pyrometer"] == real["object_keys"]["pyrometer"]
    with failing(errors.InvalidValueError, "from 1 to 1000"):
        bench.move(zoom, 1100)
    with pytest.raises(NotConnectedError, match="Give it a `class_name`"):
        bench.engine(ensure_connected(bench.readable_class("no/such/pump", "pump"), mock=True))


def test_an_axis_names_the_positions_that_there_are(bench):
    with pytest.raises(NotConnectedError, match="It has ZoomPosition, Magnification"):
        bench.axis("lens", "ZoomTime")


def run_the_manual(transport, folder, without):
    """The examples of docs/scans.md for one control system, with the other's libraries hidden."""
    blocks = take_blocks("docs/scans.md", "python")
    ours = [each for each in blocks if f".{transport} " in each or "device_servers" not in each]
    code = "\n".join([f"import sys; sys.modules.update(dict.fromkeys({without!r}))", *ours])
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)
    assert run.returncode == 0, run.stderr
    if pictures := os.environ.get("SCREENSHOTS"):
        shutil.copy(folder / "fly-scan.png", pictures)
    assert (folder / "fly-scan.png").stat().st_size
    rows = re.findall(r"^\| +\d \| +\S+ \| +(\d+) \| +\d+\.\d \|$", run.stdout, re.MULTILINE)
    assert rows == ["100", "133", "167", "200"], run.stdout
    assert "OUT_OF_RANGE" in run.stdout
