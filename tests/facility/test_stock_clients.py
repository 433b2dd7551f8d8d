"""Clients that know nothing of us."""

import asyncio
import json
import subprocess
import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import pytest
import sardana_tango
import tango
from ophyd_async.tango.core import TangoDevice
from tango import EventType

from tests.facility.site import EXECUTABLES, answers
from tests.support import Events, wait_for_state, wait_until
from tests.support.subject import start_all

TAURUS_CLIENT = """
import sys, taurus
from taurus.external.qt import Qt
from taurus.qt.qtgui.application import TaurusApplication
from taurus.qt.qtgui.panel import TaurusDevicePanel, TaurusForm
application = TaurusApplication([], cmd_line_parser=None)
windows = []
for name, main in zip(sys.argv[1::2], sys.argv[2::2]):
    form, panel = TaurusForm(), TaurusDevicePanel()
    form.setModel([f"{name}/{each}" for each in taurus.Device(name).get_attribute_list()])
    panel.setModel(name)
    windows += [form, panel]
    form.show(), panel.show(), application.processEvents()
    print("shown", name, form.getItemByModel(f"{name}/{main}").readWidget().text(), flush=True)
import os; os._exit(0)
"""


@pytest.fixture(scope="module")
def subjects(module_lab):
    subjects = start_all(module_lab)
    for subject in subjects:
        subject.wait_until_settled()
    return subjects


def test_taurus_form_and_device_panel_know_every_unit(subjects):
    arguments = [word for each in subjects for word in (each.name, each.catalog.main_attribute)]
    shown = subprocess.run(
        [sys.executable, "-c", TAURUS_CLIENT, *arguments], capture_output=True, text=True
    )
    assert shown.returncode == 0, shown.stderr
    values = [
        float(line.split()[2]) for line in shown.stdout.splitlines() if line.startswith("shown")
    ]
    assert len(values) == len(subjects)
    assert [line for line in shown.stderr.splitlines() if "unit" in line.lower()] == []
    assert "Traceback" not in shown.stderr


def test_ophyd_async_connects_to_every_class(subjects):
    async def read(subject):
        device = TangoDevice(subject.name, name="device")
        await device.connect(timeout=60)
        return await getattr(device, subject.profile.reading).get_value()

    async def read_all():
        return [await read(subject) for subject in subjects]

    assert asyncio.run(read_all()) == [subject.truth() for subject in subjects]


@pytest.mark.parametrize(
    "kind", [EventType.CHANGE_EVENT, EventType.ARCHIVE_EVENT, EventType.PERIODIC_EVENT], ids=str
)
def test_each_main_reading_has_events(subjects, kind):
    for subject in subjects:
        device, name, n = subject.device, subject.catalog.main_attribute, int(kind)
        with Events(device, name, kind=kind) as events:
            before = events.values(name)[-1]
            if subject.catalog.attributes[name].parameter.kind.name == "POSITION":
                device.write_attribute(name, before + 20)
                wait_for_state(device, "ON")
            else:
                subject.vary(n)
            wait_until(lambda: events.values(name)[-1] != before)  # noqa: B023
            events.wait_for(name, device.read_attribute(name).value)


@pytest.fixture(scope="module")
def door(module_lab, site):
    controllers = str(Path(sardana_tango.__file__).parent / "ctrl")
    site.register("Pool/s", "sardana/pool/1", "Pool", {"PoolPath": controllers})
    properties = {"PoolNames": "sardana/pool/1", "EnvironmentDb": str(site.folder / "env")}
    site.register("MacroServer/s", "sardana/macros/1", "MacroServer", properties)
    site.register(
        "MacroServer/s", "sardana/door/1", "Door", {"Id": 1, "MacroServerName": "sardana/macros/1"}
    )
    for executable, device in (("Pool", "sardana/pool/1"), ("MacroServer", "sardana/door/1")):
        process = site.run(EXECUTABLES / executable, "s", TMPDIR=str(site.folder))
        module_lab.callback(site.stop, process)
        wait_until(lambda: answers(device), 60)  # noqa: B023
        wait_for_state(tango.DeviceProxy(device), "ON", 60)
    wait_until_known("TangoAttrMotorController")
    return tango.DeviceProxy("sardana/door/1")


def wait_until_known(element):
    """The macro server learns of the pool's elements by events, a little later."""
    macros = tango.DeviceProxy("sardana/macros/1")

    def is_known():
        with suppress(tango.DevFailed):  # It refuses the read while it starts.
            return f'"{element}"'.encode() in bytes(macros.Elements[1])

    wait_until(is_known, 60)


@pytest.fixture
def run_macro(door):
    """One subscription for all macros: Tango can lose the events just after a new one."""
    with Events(door, "MacroStatus") as events:
        yield partial(run_to_its_end, door, events)


def run_to_its_end(door, events, line):
    (started,) = door.RunMacro(line.split())
    macro_id = ElementTree.fromstring(started).find("macro").get("id")

    def has_ended():
        reports = [r for _, data in events.values("MacroStatus") if data for r in json.loads(data)]
        return door.Error or (macro_id, "finish") in [(str(r["id"]), r["state"]) for r in reports]

    wait_until(has_ended, 60, lambda: (line, started, events.values("MacroStatus")[-3:]))
    assert not door.Error, line
    wait_for_state(door, "ON")
    macro, *arguments = line.split()
    if macro.startswith("def"):
        wait_until_known(arguments[1 if macro == "defctrl" else 0])


@pytest.mark.timeout(300)
def test_sardana_records_each_point_at_its_final_position(subjects, run_macro, site):
    zoom, pyrometer, capacitor, *_ = subjects
    for line in (
        "defctrl TangoAttrMotorController motors",
        "defctrl TangoAttrCTController counters",
        "defctrl DummyCounterTimerController timers",
        "defelem zoom motors 1",
        "defelem capacitor motors 2",
        "defelem temperature counters 1",
        "defelem timer timers 1",
    ):
        run_macro(line)
    for alias, attribute in {
        "zoom": f"{zoom.name}/ZoomPosition",
        "capacitor": f"{capacitor.name}/Capacitance",
        "temperature": f"{pyrometer.name}/ObjectTemperature",
    }.items():
        tango.DeviceProxy(alias).TangoAttribute = attribute
    # The controller waits for the very value asked for, and the drive ends on a whole step.
    tango.DeviceProxy("zoom").TangoAttributeEncoderThreshold = 1
    tango.DeviceProxy("capacitor").TangoAttributeEncoderThreshold = 0.3
    for line in (
        "defmeas group timer temperature",
        "senv ActiveMntGrp group",
        f"senv ScanDir {site.folder}",
    ):
        run_macro(line)

    for motor, points, tolerance in (
        ("zoom", [100, 400 / 3, 500 / 3, 200], 0.9),
        ("capacitor", [200, 300, 400, 500], 0.3),
    ):
        run_macro(f"senv ScanFile {motor}.dat")
        run_macro(f"ascan {motor} {points[0]} {points[-1]} 3 0.1")
        lines = (site.folder / f"{motor}.dat").read_text().splitlines()
        columns = next(line for line in lines if line.startswith("#L")).split()[1:]
        rows = [
            dict(zip(columns, map(float, line.split()), strict=True))
            for line in lines
            if line[:1].isdigit()
        ]
        assert [row[motor] for row in rows] == pytest.approx(points, abs=tolerance)
        assert [row["temperature"] for row in rows] == [pyrometer.truth("ObjectTemperature")] * 4
