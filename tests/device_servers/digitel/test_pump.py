import json

import pytest
from tango import AttrQuality, DevState, EventType

from tests.profiles.digitel import MBAR_PER_TORR, in_mbar, steady
from tests.support import Events, fails_with, fresh, wait_for_state, wait_until


def reading(name):
    return lambda pump: fresh(pump, name)


def writing(name, value):
    return lambda pump: pump.write_attribute(name, value)


READ_ON_CONNECTING = ["read 01", "read 02", "read 4A"]
ORDINARY_COMMANDS = {
    "read 0A": reading("Current"),
    "read 0B": reading("Pressure"),
    "read 0C": reading("Voltage"),
    "read 0D": reading("SupplyStatus"),
    "write 0E": writing("DisplayUnit", 1),
    "read 11": reading("PumpSize"),
    "write 12": writing("PumpSize", 40),
    "read 1D": reading("CalibrationFactor"),
    "write 1E": writing("CalibrationFactor", 1.5),
    "write 33": writing("AutoRestart", 2),
    "read 34": reading("AutoRestart"),
    "write 38": lambda pump: pump.Off(),
    "write 37": lambda pump: pump.On(),
    "read 3C": reading("SetpointOn"),
    "write 3D": lambda pump: pump.ConfigureSetpoint([1e-7, 2e-7]),
    "write 44": lambda pump: pump.LockKeypad(),
    "write 45": lambda pump: pump.UnlockKeypad(),
    "read 46": reading("SerialSettings"),
    "read 47": reading("IpAddress"),
    "read 48": reading("SubnetMask"),
    "read 49": reading("Gateway"),
    "read 50": reading("AnalogOutput"),
    "write 51": writing("AnalogOutput", 4),
    "read 53": reading("HiPotVoltage"),
    "write 53": writing("HiPotVoltage", 9000),
    "read 54": reading("FoldbackVoltage"),
    "write 54": writing("FoldbackVoltage", 4000),
    "read 55": reading("FoldbackPressure"),
    "write 55": writing("FoldbackPressure", 1e-11),
    "read 61": reading("HighVoltage"),
    "read 69": reading("AutoRecovery"),
    "write 91": writing("ArcDetection", False),
    "read 92": reading("ArcDetection"),
    "write D3": writing("ControlMode", 2),
    "read D4": reading("ControlMode"),
}
SERVICE_COMMANDS = {
    "write 46": writing("SerialSettings", "57600,N,8,1"),
    "write 47": writing("IpAddress", "192.0.2.77"),
    "write 48": writing("SubnetMask", "255.255.0.0"),
    "write 49": writing("Gateway", "192.0.2.254"),
    "write 4C": lambda pump: pump.StartFieldEmissionAnalysis(),
    "write 52": lambda pump: pump.StartHiPot(),
    "write 62": lambda pump: pump.SetAddress(200),
}


@pytest.mark.parametrize(("dialect", "interface"), [("serial", "RS485"), ("telnet", "ETHERNET")])
def test_every_command_of_the_manual_is_reachable(lab, dialect, interface):
    is_telnet = dialect == "telnet"
    controller = steady(dialect=dialect)
    rig = lab.rig(
        "DigitelSPCe", controller, tcp=is_telnet, Dialect=dialect, AllowServiceCommands=True
    )
    pump, requests = rig.device, controller.requests
    identity = pump.Model, pump.FirmwareVersion, pump.MacAddress
    assert identity == ("DIGITEL SPCe", "1.18.12", "02:00:00:00:00:05")
    assert [name for name in READ_ON_CONNECTING if not requests[name]] == []
    last = {
        "read 4D": lambda pump: pump.ReadFieldEmissionSample(3),
        "write 4B": lambda pump: pump.SetInterface(interface),
    }
    for name, reach in (ORDINARY_COMMANDS | SERVICE_COMMANDS | last).items():
        before = requests[name]
        reach(pump)
        assert requests[name] > before, name
    numbers, texts = pump.ReadFieldEmissionSample(3)
    assert (list(numbers), texts) == ([4500, 2.6e-8, 2.22e-4, -14.9], ["3/8"])
    assert pump.BadFrames == pump.Timeouts == 0

    with Events(pump, "State") as events:
        pump.Reset()
        wait_until(lambda: DevState.UNKNOWN in events.values("State"))
        events.wait_for("State", DevState.ON)
    assert requests["write 07"] == 1
    assert (controller.address, controller.baud_rate) == (200, 57600)
    stored = lab.database.get_device_property(pump.name(), ["Address", "BaudRate"])
    assert [*stored["Address"], *stored["BaudRate"]] == ([] if is_telnet else ["200", "57600"])
    assert not controller.violations


@pytest.fixture(scope="module")
def shared_rig(module_lab):
    return module_lab.rig("DigitelSPCe", steady())


@pytest.fixture
def rig(shared_rig):
    """Running in Torr, in remote mode."""
    controller = shared_rig.simulator
    with shared_rig.host.operating():
        controller.mode, controller.display_unit, controller.pump_size = 1, "T", 75
        controller.missing_commands = set()
        controller.pump.hold(3e-9)
        controller.switch(on=True)
        controller.actions.clear()
    wait_for_state(shared_rig.device, "ON")
    return shared_rig


def test_service_commands_need_the_property(rig):
    for reach in (
        *SERVICE_COMMANDS.values(),
        writing("ControlMode", 0),
        lambda pump: pump.SetInterface("USB"),
        lambda pump: pump.Reset(),
    ):
        with fails_with("NOT_ALLOWED", "AllowServiceCommands"):
            reach(rig.device)
    assert not rig.simulator.actions


def test_off_and_on_show_before_they_return(rig):
    pump = rig.device
    pump.Off()
    assert (pump.state(), pump.status()) == (DevState.OFF, "High voltage is off.")
    for name in ("Pressure", "Current"):
        assert pump.read_attribute(name).quality == AttrQuality.ATTR_INVALID
    assert (pump.Voltage, pump.HighVoltage) == (0, False)
    pump.On()
    assert (pump.state(), pump.Voltage) == (DevState.ON, 7000)
    assert pump.read_attribute("Pressure").quality == AttrQuality.ATTR_WARNING
    assert list(rig.simulator.actions) == [("high voltage", False), ("high voltage", True)]


@pytest.mark.parametrize("with_ok", [True, False])
def test_a_refusal_reaches_the_caller(rig, with_ok):
    rig.simulator.mode, rig.simulator.refuses_with_ok = 0, with_ok
    with fails_with("REJECTED", "COMMAND DISABLED"):
        rig.device.Off()
    with fails_with("REJECTED", "local mode"):
        rig.device.FoldbackVoltage = 3000
    assert rig.device.state() == DevState.ON


def test_an_on_that_has_no_effect_is_an_error(rig):
    pump = rig.device
    pump.Off()
    pump.PumpSize = 0
    with fails_with("REJECTED", "pump size"):
        pump.On()
    assert pump.state() == DevState.OFF


def test_pressures_stay_in_mbar_whatever_the_display_shows(rig):
    pump = rig.device
    for unit in "TMP":
        rig.simulator.display_unit = unit
        for on, off in ((4e-8, 8e-8), (1.2e-7, 2e-7)):
            pump.ConfigureSetpoint([on, off])
            held = rig.simulator.setpoint_on, rig.simulator.setpoint_off
            assert [torr * MBAR_PER_TORR for torr in held] == pytest.approx([on, off], rel=0.01)
        for rig.simulator.display_unit in "TMP":
            assert fresh(pump, "Pressure").value == pytest.approx(4e-9, rel=0.01)
            assert (pump.SetpointOn, pump.SetpointOff) == pytest.approx((1.2e-7, 2e-7), rel=0.01)
    assert pump.SetpointRelay
    with fails_with("OUT_OF_RANGE", "two numbers, [on pressure"):
        pump.ConfigureSetpoint([1e-8])


def test_what_a_setting_reads_can_be_written_back(rig):
    pump = rig.device
    rig.simulator.setpoint_off = None
    kinds = json.loads(pump.Describe())["attributes"]
    names = [name for name, each in kinds.items() if each["kind"] in ("SETTING", "CALIBRATION")]
    for rig.simulator.foldback_pressure in (1e-5, 1e-12):
        before = {name: pump.read_attribute(name).value for name in names}
        for name, value in before.items():
            pump.write_attribute(name, value)
        assert {name: pump.read_attribute(name).value for name in names} == before
    assert before["SetpointOff"] == 0
    assert "high voltage" not in {action.name for action in rig.simulator.actions}


def test_a_missing_command_does_not_disturb_the_state(rig):
    rig.simulator.missing_commands = {"1D"}
    with fails_with("NOT_SUPPORTED", "1D"):
        fresh(rig.device, "CalibrationFactor")
    assert rig.device.state() == DevState.ON


def test_a_step_of_the_last_digit_is_a_change_but_is_not_archived(rig):
    rig.device.poll_attribute("Pressure", 50)
    with (
        Events(rig.device, "Pressure") as changes,
        Events(rig.device, "Pressure", kind=EventType.ARCHIVE_EVENT) as archive,
    ):
        for torr in (1.0e-11, 1.1e-11, 1.2e-11, 1.0e-4, 1.1e-4, 1.2e-4):
            with rig.host.operating():
                rig.simulator.pump.hold(torr)
            changes.wait_for("Pressure", in_mbar(torr))
        archive.wait_for("Pressure", in_mbar(1.2e-4))
        assert archive.values("Pressure")[-4:] == [*map(in_mbar, (1e-11, 1.2e-11, 1e-4, 1.2e-4))]


def test_a_trip_shows_with_nothing_polled(lab):
    rig = lab.rig("DigitelSPCe", steady())
    pump = rig.device
    for name in ("Pressure", "Current", "Voltage"):
        pump.stop_poll_attribute(name)
    with Events(pump, "State", "Status", "Pressure") as events:
        with rig.host.operating():
            rig.simulator.trip("PUMP ERROR 10")
        events.wait_for("State", DevState.FAULT)
        wait_until(lambda: "arcing" in events.values("Status")[-1])
        wait_until(lambda: events.of("Pressure")[-1].quality == AttrQuality.ATTR_INVALID)
        pump.On()
        events.wait_for("State", DevState.ON)


def test_a_related_model_is_a_fault_and_gets_no_action(lab):
    controller = steady()
    controller.model = "DIGITEL QPC"
    lab.add("DigitelSPCe", Port=lab.host(controller).url)
    (pump,) = lab.start()
    wait_for_state(pump, "FAULT")
    assert "DIGITEL QPC" in pump.status()
    with fails_with("BAD_CONFIGURATION", "DIGITEL QPC"):
        pump.LockKeypad()
    assert not controller.requests["write 44"]


def test_a_slow_controller_is_read_written_and_switched(lab):
    rig = lab.rig("DigitelSPCe", steady(), Timeout=1)
    pump, controller = rig.device, rig.simulator
    for name in ("Pressure", "Current", "Voltage"):
        pump.stop_poll_attribute(name)
    controller.latency = 0.3
    assert fresh(pump, "Voltage").value == 7000
    pump.FoldbackVoltage = 4000
    pump.Off()
    assert list(controller.actions) == [("foldback voltage", 4000), ("high voltage", False)]


def test_32_controllers_share_a_port(lab):
    controllers = [steady(address) for address in range(1, 33)]
    for controller in controllers:
        controller.display_unit = "M"
        controller.pump.hold(controller.address * 1e-8 / 1.33)
    host = lab.host(*controllers)
    for controller in controllers:
        lab.add("DigitelSPCe", Port=host.url, Address=controller.address)
    pumps = lab.start()
    for address, pump in enumerate(pumps, 1):
        wait_for_state(pump, "ON")
        assert fresh(pump, "Pressure").value == pytest.approx(address * 1e-8, rel=1e-9, abs=0)
    pumps[16].Off()
    with host.operating():
        controllers[30].trip()
    wait_for_state(pumps[30], "FAULT")
    assert [c.address for c in controllers if c.actions] == [17]
    assert [n for n, pump in enumerate(pumps) if pump.state() != DevState.ON] == [16, 30]
