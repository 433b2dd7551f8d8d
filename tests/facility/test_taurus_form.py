"""Apply on a stock Taurus form sends only what the operator has edited."""

import json
import subprocess
import sys
from pathlib import Path

import pytest
import tango

from protocols.fetura.simulator import FeturaSimulator
from protocols.hitachi.simulator import HitachiSimulator
from protocols.simulation import Outage
from tests.support import wait_until
from tests.support.subject import every_class, start_all

AWKWARD = {
    "FeturaZoom": {"ZoomPosition": 37},
    "ThermoMeterCT": {"TweakGain": 1.0001, "Emissivity": 0.957, "TweakOffset": -0.3},
    "CometCapacitor": {"Capacitance": 412.345},
    "HitachiKPF": {"GainRaw": 101},
    "DigitelSPCe": {"SetpointOn": 1.7e-11, "SetpointOff": 4.4e-3, "FoldbackPressure": 3.1e-12},
    "DigitelQPC": {"SetpointOn": 1.7e-11, "SetpointOff": 4.4e-5},
}


@pytest.fixture(scope="module")
def subjects(module_lab):
    subjects = start_all(module_lab)
    for subject in subjects:
        subject.wait_until_settled()
    return {subject.class_name: subject for subject in subjects}


@pytest.fixture
def taurus(sandbox):
    script = Path(__file__).with_name("taurus_form_client.py")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script], **pipes) as client:

        def do(*words):
            print(*words, file=client.stdin, flush=True)
            answer = next(line for line in client.stdout if line.startswith("result "))
            return json.loads(answer.removeprefix("result "))

        yield do
        client.kill()


def apply_untouched(taurus, device, simulator):
    """Returns what the form showed."""
    before = list(simulator.actions)
    taurus("open", device.name())
    form = taurus("look", device.name())
    taurus("apply", device.name())
    assert list(simulator.actions) == before
    return form


@every_class
def test_nothing_is_pending_and_apply_sends_nothing(subjects, taurus, class_name):
    subject = subjects[class_name]
    for name, value in AWKWARD[class_name].items():
        subject.device.write_attribute(name, value)
    subject.wait_until_settled()
    assert apply_untouched(taurus, subject.device, subject.simulator)["pending"] == []


@pytest.mark.parametrize("unit", "TMP")
def test_the_pump_in_each_unit_shows_its_values_and_latches_on_purpose(subjects, taurus, unit):
    subject = subjects["DigitelSPCe"]
    pump, controller = subject.device, subject.simulator
    with subject.host.operating():
        controller.display_unit, controller.setpoint_off = unit, 2e-8
    form = apply_untouched(taurus, pump, controller)
    assert form["pending"] == []
    for name in ("Pressure", "Current", "SetpointOff"):
        value = pump.read_attribute(name).value
        assert float(form["shown"][name]) == pytest.approx(value, rel=0.05, abs=0)
    taurus("enter", subject.name, "SetpointOff", "0")
    assert taurus("look", subject.name)["pending"] == ["SetpointOff"]
    taurus("apply", subject.name)
    assert controller.setpoint_off is None


def test_a_camera_with_an_odd_gain_step_and_settings_that_it_lacks(lab, taurus):
    rig = lab.rig("HitachiKPF", HitachiSimulator(model="KP-F31PCL"))
    rig.device.GainRaw = 101
    form = apply_untouched(taurus, rig.device, rig.simulator)
    assert form["pending"] == []
    assert (form["shown"]["Gain"], float(form["shown"]["ExposureTime"])) == ("3.62", 1 / 500)


def test_apply_sends_nothing_for_a_position_that_is_invalid(lab, taurus):
    lens = FeturaSimulator()
    lens._reached = 0
    rig = lab.rig("FeturaZoom", lens)
    assert rig.device.read_attribute("Magnification").quality == tango.AttrQuality.ATTR_INVALID
    # Tango sends no set value with INVALID, and Taurus marks a field that holds no number.
    pending = apply_untouched(taurus, rig.device, lens)["pending"]
    assert set(pending) <= {"Magnification", "ZoomPosition"}


@every_class
def test_a_form_opened_during_an_outage_sends_nothing_after_it(subjects, taurus, class_name):
    subject = subjects[class_name]
    subject.host.begin(Outage.SILENCE)
    wait_until(lambda: subject.device.state() == tango.DevState.UNKNOWN)
    assert apply_untouched(taurus, subject.device, subject.simulator)["pending"] == []
    subject.host.end(Outage.SILENCE)
    subject.wait_until_settled()

    def look():
        return taurus("look", subject.name)

    wait_until(lambda: not look()["failing_choices"], 20, look)
    before, pending = list(subject.simulator.actions), look()["pending"]
    taurus("apply", subject.name)
    assert (pending, list(subject.simulator.actions)) == ([], before)
