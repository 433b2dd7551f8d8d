import pytest
import tango
from tango import AttrQuality, DevState

from protocols.fetura.simulator import FeturaSimulator
from protocols.simulation import Fault, Outage
from tests.support import Events, fails_with, fresh, wait_for_state, wait_until

MANUAL_MESSAGES = {
    "sync": lambda zoom: zoom.Sync(),
    "read 03BD": lambda zoom: zoom.Busy,
    "read 03C0": lambda zoom: zoom.Homed,
    "read 03B9": lambda zoom: zoom.MoveCount,
    "read 03C8": lambda zoom: fresh(zoom, "ZoomPosition"),
    "read 03CD": lambda zoom: zoom.ZoomTime,
    "read 03CE": lambda zoom: zoom.Joystick,
    "read 03DB": lambda zoom: fresh(zoom, "Temperature"),
    "write 21CD": lambda zoom: zoom.write_attribute("ZoomTime", 3),
    "write 21CE": lambda zoom: zoom.write_attribute("AutoAcknowledge", True),
    "write 21C7": lambda zoom: zoom.write_attribute("ZoomPosition", 20),
    "write 0820": lambda zoom: zoom.write_attribute("LineBaudRate", 9600),
    "reset": lambda zoom: zoom.Reset(),
}
READ_ON_CONNECTING = ["read 03B2", "read 03B4", "read 03B6", "read 03B7", "read 03B8", "read 03C7"]


def test_every_message_of_the_manual_is_reachable(lab):
    rig = lab.rig("FeturaZoom")
    zoom, requests = rig.device, rig.simulator.requests
    identity = zoom.SerialNumber, zoom.FirmwareVersion, zoom.ManufacturingDate
    assert identity == ("70123", "1.5", "2024-03-18")
    assert [name for name in READ_ON_CONNECTING if not requests[name]] == []
    for name, reach in MANUAL_MESSAGES.items():
        before = requests[name]
        reach(zoom)
        assert requests[name] > before, name
        wait_for_state(zoom, "ON")
    assert not rig.simulator.violations


@pytest.mark.parametrize("announces", [False, True])
def test_final_position_is_published_before_on(lab, announces):
    zoom = lab.rig("FeturaZoom").device
    zoom.AutoAcknowledge = announces
    with Events(zoom, "ZoomPosition", "State") as events:
        zoom.ZoomPosition = 900
        assert zoom.state() == DevState.MOVING
        reading = zoom.read_attribute("ZoomPosition")
        assert (reading.quality, reading.w_value) == (AttrQuality.ATTR_CHANGING, 900)
        assert zoom.read_attribute("Magnification").quality == AttrQuality.ATTR_CHANGING
        with fails_with("BUSY", "move to zoom position 900"):
            zoom.ZoomPosition = 5
        with fails_with("BUSY"):
            zoom.ZoomTime = 2
        events.wait_for("State", DevState.MOVING)
        events.wait_for("State", DevState.ON)
        last_on = max(n for n, (name, _) in enumerate(events.log) if name == "State")
        position = [item for name, item in events.log[:last_on] if name == "ZoomPosition"][-1]
    assert (position.value, position.quality) == (900, AttrQuality.ATTR_VALID)
    assert zoom.Magnification == round(0.52 * 12.5 ** (899 / 999), 4)
    assert zoom.BadFrames == zoom.Timeouts == 0


def test_other_values_keep_their_own_timestamp_during_a_move(lab):
    rig = lab.rig("FeturaZoom")
    zoom = rig.device
    zoom.ZoomMode = "CONTINUOUS"
    zoom.ZoomTime = 2
    wait_until(lambda: rig.simulator.requests["read 03B8"])
    zoom.ZoomPosition = 1000
    first, second = fresh(zoom, "Temperature"), fresh(zoom, "Temperature")
    assert first.time.totime() == second.time.totime()
    wait_for_state(zoom, "ON")
    assert zoom.ZoomPosition == 1000
    assert rig.simulator.actions[-1] == ("move", 2000)
    assert not rig.simulator.violations


def test_a_read_right_after_a_move_has_the_position_that_ended_it(lab):
    rig = lab.rig("FeturaZoom")
    zoom = rig.device
    for target in (10, 20, 30):
        zoom.ZoomPosition = target
        wait_for_state(zoom, "ON")
        reading = fresh(zoom, "ZoomPosition")
        assert (reading.value, reading.quality) == (target, AttrQuality.ATTR_VALID)


def test_magnification_follows_a_measured_table(lab):
    zoom = lab.rig("FeturaZoom", MagnificationTable=["1 0.5", "501, 2", "1000 6"]).device
    zoom.Magnification = 1.0
    wait_for_state(zoom, "ON")
    assert (zoom.ZoomPosition, zoom.Magnification) == (251, pytest.approx(1.0))
    with fails_with("OUT_OF_RANGE", "from 0.5 to 6"):
        zoom.Magnification = 6.4


def test_a_jam_is_an_alarm_until_reset(lab):
    rig = lab.rig("FeturaZoom")
    zoom = rig.device
    rig.simulator.jams_at = 300
    zoom.ZoomPosition = 600
    wait_for_state(zoom, "ALARM")
    assert "move to zoom position 600 failed" in zoom.status()
    assert zoom.read_attribute("ZoomPosition").quality == AttrQuality.ATTR_INVALID
    assert fresh(zoom, "Magnification").quality == AttrQuality.ATTR_INVALID
    zoom.Reset()
    assert zoom.state() == DevState.MOVING
    wait_for_state(zoom, "ON")
    assert zoom.ZoomPosition == 1


def test_init_and_a_restart_keep_the_mode_and_a_doubt_that_the_lens_does_not_show(lab):
    rig = lab.rig("FeturaZoom")
    zoom = rig.device
    rig.simulator.jams_at = 30
    for target in (600, 1):  # The second move makes the lens's two registers agree again.
        zoom.ZoomPosition = target
        wait_for_state(zoom, "ALARM")
    zoom.ZoomMode = "CONTINUOUS"
    zoom.Init()
    wait_for_state(zoom, "ALARM")
    assert zoom.ZoomMode.name == "CONTINUOUS"

    (zoom,) = lab.restart()
    wait_for_state(zoom, "ALARM")
    assert zoom.ZoomMode.name == "CONTINUOUS"
    assert zoom.read_attribute("ZoomPosition").quality == AttrQuality.ATTR_INVALID
    zoom.ZoomPosition = 20
    wait_for_state(zoom, "ON")
    assert zoom.ZoomPosition == 20
    wait_until(lambda: not zoom.get_property("DoubtedPosition")["DoubtedPosition"])


def test_a_move_that_outlasts_the_timeout_says_so(lab):
    zoom = lab.rig("FeturaZoom", MoveTimeout=0.3).device
    zoom.ZoomMode = "CONTINUOUS"
    zoom.ZoomPosition = 400
    wait_for_state(zoom, "FAULT")
    assert "MoveTimeout" in zoom.status()
    assert fresh(zoom, "ZoomPosition").quality == AttrQuality.ATTR_CHANGING
    wait_for_state(zoom, "ALARM")
    reading = zoom.read_attribute("ZoomPosition")
    assert (reading.value, reading.quality) == (400, AttrQuality.ATTR_VALID)


def test_link_loss_and_restart_in_mid_move_end_in_the_truth(lab):
    rig = lab.rig("FeturaZoom")
    zoom = rig.device
    zoom.ZoomPosition = 1000
    rig.host.begin(Outage.VANISH, 1.0)
    wait_for_state(zoom, "UNKNOWN")
    wait_for_state(zoom, "ON")
    assert zoom.ZoomPosition == 1000

    zoom.ZoomMode = "CONTINUOUS"
    zoom.ZoomPosition = 1
    (zoom,) = lab.restart()
    wait_for_state(zoom, "MOVING")
    assert zoom.read_attribute("ZoomPosition").quality == AttrQuality.ATTR_CHANGING
    wait_for_state(zoom, "ON")
    assert (zoom.ZoomPosition, zoom.ZoomMode.name) == (1, "CONTINUOUS")
    assert list(rig.simulator.actions) == [("move", 1000), ("move", 1001)]


def test_a_move_whose_acknowledgement_is_lost_is_followed_not_repeated(lab):
    rig = lab.rig("FeturaZoom")
    zoom, simulator = rig.device, rig.simulator
    send = simulator.send

    def lose_acknowledgement(data, delay=None):
        if data == b"\x4f":
            rig.host.faults.plan(Fault.LOST_REPLY)
        send(data, delay)

    simulator.send = lose_acknowledgement
    with fails_with("OUTCOME_UNKNOWN"):
        zoom.ZoomPosition = 800
    assert zoom.state() == DevState.MOVING
    wait_for_state(zoom, "ON")
    assert zoom.ZoomPosition == 800
    assert list(simulator.actions) == [("move", 800)]


def test_a_joystick_move_shows_in_events(lab):
    rig = lab.rig("FeturaZoom")
    zoom = rig.device
    zoom.AutoAcknowledge = True
    zoom.Joystick = True
    assert rig.simulator.configuration == 0x0C
    with Events(zoom, "ZoomPosition") as events:
        with rig.host.operating():
            rig.simulator.push_joystick(950)
        events.wait_for("ZoomPosition", 950)
    wait_for_state(zoom, "ON")
    assert fresh(zoom, "ZoomPosition").w_value == 950

    with rig.host.operating():
        rig.simulator.push_joystick(900, hold=True)
    wait_for_state(zoom, "MOVING")
    zoom.Joystick = False
    assert not zoom.Joystick
    wait_for_state(zoom, "ON")
    assert (zoom.ZoomPosition, rig.simulator.configuration) == (900, 0x08)


def test_a_new_baud_rate_survives_a_restart_of_either_side(lab):
    rig = lab.rig("FeturaZoom")
    zoom = rig.device
    zoom.LineBaudRate = 57600
    assert fresh(zoom, "Temperature").value == rig.simulator.temperature
    assert rig.simulator.baud_rate == 57600
    assert list(tango.Database().get_device_property(zoom.name(), "BaudRate")["BaudRate"]) == [
        "57600"
    ]

    (zoom,) = lab.restart()
    wait_for_state(zoom, "ON")
    assert zoom.LineBaudRate == 57600

    rig.host.begin(Outage.POWER_CYCLE, 0.1)
    wait_for_state(zoom, "UNKNOWN")
    wait_for_state(zoom, "ON")
    assert zoom.LineBaudRate == rig.simulator.baud_rate == 9600


def test_raw_tcp_refuses_a_baud_rate_that_it_could_not_follow(lab):
    rig = lab.rig("FeturaZoom", FeturaSimulator(), tcp=True)
    with fails_with("NOT_ALLOWED", "rfc2217"):
        rig.device.LineBaudRate = 19200
    with fails_with("OUT_OF_RANGE", "115200"):
        rig.device.LineBaudRate = 1234
    assert not rig.simulator.actions
