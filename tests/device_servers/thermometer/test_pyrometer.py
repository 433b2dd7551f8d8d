import itertools
import json

import pytest
import tango
from tango import AttrQuality, DevState

from protocols.simulation import Outage
from tests.profiles.thermometer import steady
from tests.support import fails_with, fresh, wait_for_state, wait_until

# The manual's READ and SET opcode, the attribute, a value, and what the pyrometer then stores.
SETTINGS = [
    ("04", "84", "Emissivity", 0.95, ("emissivity", 950)),
    ("05", "85", "Transmission", 0.9, ("transmission", 900)),
    ("25", "A5", "AimingLight", True, ("aiming light", 1)),
    ("06", "86", "AveragingTime", 0.2, ("averaging time", 2)),
    ("1C", "9C", "SmartAveraging", True, ("smart averaging", 1)),
    ("08", "88", "PeakHoldTime", 1.5, ("peak hold", 15)),
    ("07", "87", "ValleyHoldTime", 2.5, ("valley hold", 25)),
    ("1D", "9D", "AdvancedHoldMode", "VALLEY", ("advanced hold", 2)),
    ("1E", "9E", "AdvancedHoldThreshold", 80.0, ("hold threshold", 1800)),
    ("22", "A2", "AdvancedHoldHysteresis", 3.0, ("hold hysteresis", 30)),
    ("41", "AE", "PickMode", "PEAK", ("pick mode", 1)),
    ("28", "A8", "Alarm1Source", "OBJECT", ("table 28", (0, 0x20))),
    ("28", "A8", "Alarm1Contact", "NORMALLY_OPEN", ("table 28", (0, 0x30))),
    ("28", "A8", "Alarm2Source", "HEAD", ("table 28", (1, 0x50))),
    ("28", "A8", "Alarm2Contact", "NORMALLY_CLOSED", ("table 28", (1, 0x40))),
    ("28", "A8", "Alarm3Source", "BOX", ("table 28", (2, 0x91))),
    ("28", "A8", "Alarm3Contact", "NORMALLY_CLOSED", ("table 28", (2, 0x81))),
    ("28", "A8", "AmbientOutputMode", "ALARM", ("table 28", (2, 0x89))),
    ("28", "A8", "AmbientOutputSignal", "VOLTAGE_0_10", ("table 28", (2, 0x88))),
    ("28", "A8", "Alarm4Contact", "NORMALLY_OPEN", ("table 28", (3, 0x33))),
    ("28", "A8", "ObjectOutputMode", "ALARM", ("table 28", (3, 0x3B))),
    ("28", "A8", "ObjectOutputSignal", "THERMOCOUPLE_J", ("table 28", (3, 0x3D))),
    ("18", "98", "OutputLowTemperature", -20.0, ("low end", 800)),
    ("19", "99", "OutputHighTemperature", 900.0, ("high end", 10000)),
    ("11", "91", "OutputLowLevel", 100, ("output min", 100)),
    ("12", "92", "OutputHighLevel", 5000, ("output max", 5000)),
    ("0A", "8A", "Alarm1Threshold", 1.0, ("alarm 1", 1010)),
    ("0B", "8B", "Alarm2Threshold", 2.0, ("alarm 2", 1020)),
    ("0C", "8C", "Alarm3Threshold", 3.0, ("alarm 3", 1030)),
    ("0D", "8D", "Alarm4Threshold", 4.0, ("alarm 4", 1040)),
    ("24", "A4", "HeadCode", "B6JG M2IM 00DV", ("table 24", (2, 0x1BF))),
    ("26", "A6", "TweakOffset", -1.5, ("tweak offset", 985)),
    ("27", "A7", "TweakGain", 1.25, ("tweak gain", 40960)),
    ("13", "93", "AmbientSource", "FIXED", ("ambient source", 2)),
    ("14", "94", "FixedAmbientTemperature", 40.0, ("fixed ambient", 1400)),
    ("15", "95", "EmissivitySource", "TABLE", ("emissivity source", 3)),
    ("23", "A3", "MaterialEmissivities", [0.5] * 8, ("table 23", (0x70, 500))),
    ("23", "A3", "MaterialThresholdsA", [20.0] * 7 + [1.0], ("table 23", (0x71, 1010))),
    ("23", "A3", "MaterialThresholdsB", [2.0] + [100.0] * 7, ("table 23", (0x02, 1020))),
    ("23", "A3", "MaterialAlarmA", "UNUSED", ("table 23", (0x73, 0x41))),
    ("23", "A3", "MaterialAlarmB", "ALARM_1", ("table 23", (0x73, 0x40))),
    ("2D", "AD", "Checksums", False, ("checksums", 0)),
    ("1A", "9A", "ForcedObjectOutput", 50, ("IR output", 50)),
    ("1B", "9B", "ForcedAmbientOutput", 100, ("ambient output", 100)),
    ("43", "44", "PanelLock", True, ("panel lock", 1)),
    ("09", "89", "DisplayUnit", "FAHRENHEIT", ("unit", 0)),
]
OTHERS = {
    "01": lambda meter: fresh(meter, "ObjectTemperature"),
    "02": lambda meter: fresh(meter, "HeadTemperature"),
    "03": lambda meter: fresh(meter, "BoxTemperature"),
    "81": lambda meter: meter.ActualTemperature,
    "8F": lambda meter: meter.ReleaseOutputs(),
    "9F A0 A1": lambda meter: meter.StartEmissivityDetermination([350, 340]),
    "A1": lambda meter: meter.StopEmissivityDetermination(),
    "A9": lambda meter: meter.LoadFactoryDefaults(),
    "50 51 52": lambda meter: (meter.StartBurst(), meter.StopBurst()),
    "2E": lambda meter: meter.ReadLineMode(1),
    "2F": lambda meter: (meter.StartTimedLineMode([1, 100]), meter.StopLineMode()),
    "90": lambda meter: meter.write_attribute("LineAddress", 2),
    "82": lambda meter: meter.write_attribute("LineBaudRate", 19200),
}
READ_ON_CONNECTING = ["0E", "0F", "45"]


def plain(meter, name):
    value = getattr(meter, name)
    return value.tolist() if hasattr(value, "tolist") else getattr(value, "name", value)


def test_every_opcode_of_the_manual_is_reachable(lab):
    listed = [*READ_ON_CONNECTING, *" ".join(OTHERS).split()]
    assert len({*listed, *(opcode for row in SETTINGS for opcode in row[:2])}) == 83

    rig = lab.rig("ThermoMeterCT", steady(1), Address=1)
    meter, requests = rig.device, rig.simulator.requests
    identity = meter.SerialNumber, meter.FirmwareVersion, meter.ModelCode, meter.RangeHigh
    assert identity == ("4050014", "2028", 22, 975)
    assert all(requests[opcode] for opcode in READ_ON_CONNECTING)
    for read, set_, name, value, stored in SETTINGS:
        sets = requests[set_]
        setattr(meter, name, value)
        assert (rig.simulator.actions[-1], requests[set_] > sets) == (stored, True), name
        reads = requests[read]
        assert (plain(meter, name), requests[read] > reads) == (value, True), name
    for opcodes, reach in OTHERS.items():
        before = requests.copy()
        reach(meter)
        assert all(requests[opcode] > before[opcode] for opcode in opcodes.split()), opcodes
    wait_for_state(meter, "ON")
    assert not rig.simulator.violations
    assert requests["unknown"] == requests["bad checksum"] == 0


@pytest.fixture(scope="module")
def rig(module_lab):
    return module_lab.rig("ThermoMeterCT", steady())


@pytest.fixture
def meter(rig):
    yield rig.device
    rig.device.LoadFactoryDefaults()


def test_the_polled_temperature_follows_emissivity_at_once(rig, meter):
    meter.Emissivity = 0.5
    assert meter.ObjectTemperature == rig.simulator.object_temperature > 400
    meter.StartEmissivityDetermination([350, meter.ObjectTemperature])
    assert (meter.Emissivity, meter.ObjectTemperature) == (0.97, 350)
    with fails_with("OUT_OF_RANGE", "true temperature"):
        meter.StartEmissivityDetermination([350])


def test_a_reading_at_the_end_of_the_range_is_a_warning(meter):
    meter.Emissivity = meter.Transmission = 0.1
    reading = meter.read_attribute("ObjectTemperature")
    assert (reading.value, reading.quality) == (975, AttrQuality.ATTR_WARNING)


def test_a_flickering_target_is_a_warning_and_noise_is_not_archived(rig, meter, monkeypatch):
    def play(*temperatures):
        course = itertools.cycle(temperatures)
        monkeypatch.setattr(
            type(rig.simulator), "object_temperature", property(lambda _: next(course))
        )

    wait_until(lambda: fresh(meter, "ObjectTemperature").value == 350)
    archived = []
    subscription = meter.subscribe_event(
        "ObjectTemperature",
        tango.EventType.ARCHIVE_EVENT,
        lambda event: archived.append((event.attr_value.value, event.attr_value.quality)),
    )
    play(350.2, 349.8, 350.1)
    seen = set()
    wait_until(lambda: seen.add(fresh(meter, "ObjectTemperature").value) or seen > {350.2, 349.8})
    play(400.0, 500.0)
    wait_until(lambda: fresh(meter, "ObjectTemperature").quality == AttrQuality.ATTR_WARNING)
    wait_until(lambda: archived[-1][1] == AttrQuality.ATTR_WARNING)
    meter.unsubscribe_event(subscription)
    assert {value for value, _ in archived} <= {350.0, 400.0, 500.0}


def test_peak_and_valley_hold_exclude_each_other_when_polled(meter):
    meter.poll_attribute("PeakHoldTime", 60_000)
    meter.PeakHoldTime = 3
    meter.ValleyHoldTime = 2
    assert meter.PeakHoldTime == 0


@pytest.mark.parametrize("percent", [0, 40])
def test_status_warns_while_an_output_is_forced(rig, meter, percent):
    meter.ForcedObjectOutput = percent
    assert meter.state() == DevState.ALARM
    if percent:
        meter.Init()
    asked = rig.simulator.requests["1A"]
    wait_until(lambda: rig.simulator.requests["1A"] > asked + 2)  # One check asks twice at most.
    wait_until(lambda: f"object output is forced to {percent} %" in meter.status())
    meter.ReleaseOutputs()
    wait_for_state(meter, "ON")
    assert not rig.simulator.forced_outputs


def test_each_setting_can_be_written_back_and_changes_nothing(rig, meter):
    before = dict(rig.simulator.stored)
    for name, described in json.loads(meter.Describe())["attributes"].items():
        if described["kind"] in ("SETTING", "CALIBRATION"):
            meter.write_attribute(name, meter.read_attribute(name).value)
    assert rig.simulator.stored == before


def test_line_mode_needs_an_address(meter):
    with fails_with("NOT_ALLOWED", "Set Address"):
        meter.StartLineMode()


def test_a_new_address_and_baud_rate_survive_a_restart_of_either_side(lab):
    rig = lab.rig("ThermoMeterCT", steady(5), Address=5)
    rig.device.LineAddress = 6
    rig.device.LineBaudRate = 115200
    stored = tango.Database().get_device_property(rig.device.name(), ["Address", "BaudRate"])
    assert (list(stored["Address"]), list(stored["BaudRate"])) == (["6"], ["115200"])
    rig.host.begin(Outage.POWER_CYCLE, 0.1)
    (meter,) = lab.restart()
    wait_for_state(meter, "ON")
    assert (meter.LineAddress, meter.LineBaudRate, meter.HeadTemperature) == (6, 115200, 31.5)
