import pytest
import tango
from tango import AttrQuality, DevState

from protocols.hitachi.simulator import HitachiSimulator
from protocols.simulation import Fault, Outage
from tests.support import Events, fails_with, fresh, wait_for_state, wait_until

# With the user area, and the four names, these are the manual's 16 set and 20 read items.
MANUAL_ITEMS = {
    "trigger mode": ("TriggerMode", 2),
    "polarity A": ("TriggerPolarityA", 1),
    "polarity B": ("TriggerPolarityB", 1),
    "HD reset": ("HdReset", True),
    "shutter preset": ("ShutterPreset", 7),
    "shutter value": ("ShutterValue", 700),
    "data bit": ("BitDepth", 1),
    "VD/FVAL": ("VerticalSync", 1),
    "HD/LVAL": ("HorizontalSync", 1),
    "gain": ("GainRaw", 299),
    "black level": ("BlackLevel", 30),
    "partial scan": ("PartialScan", True),
    "partial scan width": ("PartialScanWidth", 100),
    "partial scan start": ("PartialScanStart", 300),
    "binning": ("VerticalBinning", True),
}


def settled(device):
    wait_for_state(device, "ON")
    wait_until(lambda: device.PendingReads == 0)
    return device


@pytest.fixture
def rig(lab):
    rig = lab.rig("HitachiKPF")
    settled(rig.device)
    yield rig
    assert not rig.simulator.violations


def test_every_item_of_the_manual_is_reachable(lab):
    older, newer = HitachiSimulator(), HitachiSimulator(model="KP-F230SCL")
    older.memory[16:32] = b"KP-F30PCL".ljust(16)
    for simulator in (older, newer):
        lab.add("HitachiKPF", Port=lab.host(simulator).url)
    cameras = dict(zip((older, newer), map(settled, lab.start()), strict=True))
    for item, (name, value) in MANUAL_ITEMS.items():
        simulator = newer if item == "binning" else older
        cameras[simulator].write_attribute(name, value)
        assert simulator.actions[-1] == (f"set {item}", value)
        reads = simulator.requests[f"read {item}"]
        assert fresh(cameras[simulator], name).value == value
        assert simulator.requests[f"read {item}"] > reads

    camera = cameras[older]
    names = camera.VendorName, camera.ModelName, camera.SerialNumber, camera.CameraVersion
    assert names == ("Hitachi Kokusai", "KP-F30PCL", "K0412345", "1.10")
    assert [n for n in range(0x16) if not older.requests[f"read word {n:02X}"]] == []
    for address in (0x16, 0x7F):
        camera.WriteUserWord([address, 65535 - address])
        assert older.actions[-1] == (f"store word {address:02X}", 65535 - address)
        assert camera.ReadUserWord(address) == 65535 - address
    for wrong in ([0x15, 0], [0x80, 0], [22, 65536], [22, -1], [22], [22, 1, 1]):
        with fails_with("OUT_OF_RANGE"):
            camera.WriteUserWord(wrong)
    assert not older.violations
    assert not newer.violations


def test_views_of_one_item_follow_each_other_and_share_a_read(rig):
    camera, requests = rig.device, rig.simulator.requests
    with Events(camera, "Gain", "ExposureTime", "BlackOffset") as events:
        camera.GainRaw = 101
        camera.ShutterPreset = "PRESET1"
        camera.BlackLevel = 0
        assert (camera.Gain, camera.ExposureTime) == (4.04, 0.0167)
        for name, value in {"Gain": 4.04, "ExposureTime": 0.0167, "BlackOffset": 14}.items():
            events.wait_for(name, value)
        camera.TriggerMode = "ONE_TRIG"
        assert camera.read_attribute("ExposureTime").quality == AttrQuality.ATTR_INVALID
        wait_until(lambda: events.of("ExposureTime")[-1].quality == AttrQuality.ATTR_INVALID)
        camera.TriggerMode = "FIXED"
        assert camera.ExposureTime == 0.0167
    for preset in ("OFF", "VARIABLE"):
        camera.ShutterPreset = preset
        assert camera.read_attribute("ExposureTime").quality == AttrQuality.ATTR_INVALID

    camera.poll_attribute("Gain", 60_000)
    camera.set_source(tango.DevSource.DEV)
    camera.read_attribute("Gain")
    reads = requests["read gain"]
    assert [each.value for each in camera.read_attributes(["Gain", "GainRaw"])] == [4.04, 101]
    assert requests["read gain"] == reads + 1
    camera.set_source(tango.DevSource.CACHE_DEV)
    with fails_with("OUT_OF_RANGE", "from 0 to 18.48 dB"):
        camera.Gain = 18.49


def test_the_partial_scan_fits_the_sensor_at_each_step(rig):
    camera, simulator = rig.device, rig.simulator
    camera.poll_attribute("PartialScanStart", 60_000)
    for start, width in ((400, 95), (1, 494), (494, 1), (10, 20)):
        camera.SetPartialScan([start, width])
        assert (camera.PartialScanStart, camera.PartialScanWidth) == (start, width)
    simulator.actions.clear()
    with fails_with("OUT_OF_RANGE", "at most 495, not 476 + 20"):
        camera.PartialScanStart = 476
    with fails_with("OUT_OF_RANGE", "at most 495, not 10 + 486"):
        camera.PartialScanWidth = 486
    for wrong in ([400, 96], [0, 5], [5, 0], [5], []):
        with fails_with("OUT_OF_RANGE"):
            camera.SetPartialScan(wrong)
    assert not simulator.actions


def test_only_saved_settings_outlast_a_power_cycle(rig):
    camera, simulator = rig.device, rig.simulator
    camera.Gain = 10
    assert simulator.stored["gain"] == 150
    camera.SaveSettings()
    assert camera.state() == DevState.ON
    assert "All 14 settings are saved" in camera.status()
    assert sorted(name for name, _ in simulator.actions if name != "set gain") == sorted(
        f"store {item}" for item in MANUAL_ITEMS if item != "binning"
    )
    camera.Gain = 2
    rig.host.begin(Outage.POWER_CYCLE)
    wait_for_state(camera, "UNKNOWN")
    rig.host.end(Outage.POWER_CYCLE)
    wait_for_state(camera, "ON")
    assert camera.Gain == 10


def test_a_lost_acknowledgement_repeats_nothing(rig):
    camera, simulator = rig.device, rig.simulator
    did = simulator.did

    def lose_acknowledgement(name, value):
        if name.endswith("black level"):
            rig.host.faults.plan(Fault.LOST_REPLY)
        did(name, value)

    simulator.did = lose_acknowledgement
    camera.BlackLevel = 5
    with fails_with("OUTCOME_UNKNOWN", "stopped at the black level, after 1 of 14"):
        camera.SaveSettings()
    assert list(simulator.actions) == [
        ("set black level", 5),
        ("store gain", 150),
        ("store black level", 5),
    ]


def test_a_camera_that_keeps_refusing_is_at_fault_until_it_stops(rig):
    rig.simulator.refusals = 10**6
    wait_for_state(rig.device, "FAULT")
    assert "NAK" in rig.device.status()
    with fails_with("REJECTED", "NAK"):
        rig.device.Gain = 1
    with rig.host.operating():
        rig.simulator.refusals = 0
    wait_for_state(rig.device, "ON")
    assert rig.device.Gain == 6


def test_properties_and_what_a_model_lacks(lab):
    def add(model, **properties):
        simulator = HitachiSimulator(model=model)
        lab.add("HitachiKPF", Port=lab.host(simulator).url, **properties)
        return simulator

    simulator = add("KP-F200SCL", Model="KP-F200SCL", PersistWrites=True)
    add("KP-F200SCL")
    add("KP-F31PCL", Model="KP-F30SCL")
    add("KP-F31PCL", Model="F31")
    camera, *faulty = lab.start()
    causes = ("Set the property Model", "calls itself KP-F31PCL", "Allowed: KP-F30PCL, KP-F30SCL")
    for device, cause in zip(faulty, causes, strict=True):
        wait_for_state(device, "FAULT")
        assert cause in device.status()
        with fails_with("BAD_CONFIGURATION", cause):
            device.Gain = 1

    assert settled(camera).ModelName == "KP-F200SCL"
    for name in ("VerticalBinning", "VendorName", "SerialNumber", "CameraVersion"):
        assert not camera.is_attribute_polled(name)
        with fails_with("NOT_SUPPORTED", "KP-F200SCL"):
            camera.read_attribute(name)
    with fails_with("NOT_SUPPORTED", "RESET_CONT"):
        camera.TriggerMode = "RESET_CONT"
    with fails_with("NOT_SUPPORTED", "user area"):
        camera.WriteUserWord([22, 1])
    camera.Gain = 1
    assert list(simulator.actions) == [("store gain", 25)]
    assert camera.state() == DevState.ON
    assert not simulator.violations
