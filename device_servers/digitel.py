"""Tango class of the DIGITEL SPCe ion pump controller."""

from typing import Any

import tango

from device_servers.core import Instrument, action, configure, expose, pair
from protocols.digitel import Digitel, Interface

# In percent, for values that span eight decades. The least step of two digits is just over 1%.
_DECADES: dict[str, Any] = {"rel_change": 1, "archive_rel_change": 5}
_RELAY = "The setpoint relay may switch at once. Go on?"
_SETPOINT: dict[str, Any] = {"group": "Setpoint", "expert": False, "confirm": _RELAY}
_CUTS_LINK = "This can cut the link to the controller. Go on?"
_SWITCHED = (
    Digitel.pressure,
    Digitel.current,
    Digitel.voltage,
    Digitel.high_voltage,
    Digitel.supply_status,
    Digitel.setpoint_relay,
)


class DigitelSPCe(Instrument[Digitel]):
    """Gamma Vacuum DIGITEL SPCe ion pump controller."""

    driver_class = Digitel

    Address = configure(Digitel.address)
    Dialect = configure(Digitel.dialect)
    AllowServiceCommands = configure(Digitel.allow_service_commands)

    Pressure = expose(Digitel.pressure, poll_ms=1000, main=True, **_DECADES)
    Current = expose(Digitel.current, poll_ms=3000, **_DECADES)
    Voltage = expose(Digitel.voltage, poll_ms=3000, abs_change=10, archive_abs_change=50)
    HighVoltage = expose(Digitel.high_voltage)
    SupplyStatus = expose(Digitel.supply_status)
    SetpointOn = expose(Digitel.setpoint_on, **_SETPOINT)
    SetpointOff = expose(Digitel.setpoint_off, **_SETPOINT)
    SetpointEnabled = expose(Digitel.setpoint_enabled, **_SETPOINT)
    SetpointRelay = expose(Digitel.setpoint_relay, group="Setpoint")
    DisplayUnit = expose(Digitel.display_unit)
    PumpSize = expose(
        Digitel.pump_size,
        confirm="This changes the pressure reading and may change the voltage. Go on?",
    )
    CalibrationFactor = expose(Digitel.calibration_factor, confirm=_RELAY)
    AnalogOutput = expose(Digitel.analog_output, expert=True)
    ArcDetection = expose(
        Digitel.arc_detection, expert=True, confirm="Change the pump's protection against arcs?"
    )
    FoldbackVoltage = expose(Digitel.foldback_voltage, expert=True)
    FoldbackPressure = expose(Digitel.foldback_pressure, expert=True)
    HiPotVoltage = expose(Digitel.hi_pot_voltage, expert=True, label="Hi-pot voltage")
    AutoRestart = expose(
        Digitel.auto_restart,
        expert=True,
        confirm="Change whether high voltage comes on by itself after a power loss?",
    )
    AutoRecovery = expose(Digitel.auto_recovery, expert=True, group="Control")
    ControlMode = expose(
        Digitel.control_mode, expert=True, confirm="Only the front panel can undo LOCAL. Go on?"
    )
    Model = expose(Digitel.model, expert=True)
    FirmwareVersion = expose(Digitel.firmware_version, expert=True)
    MacAddress = expose(Digitel.mac_address, expert=True, label="MAC address")
    SerialSettings = expose(Digitel.serial_settings, confirm=_CUTS_LINK)
    SubnetMask = expose(Digitel.subnet_mask, confirm=_CUTS_LINK)
    Gateway = expose(Digitel.gateway, confirm=_CUTS_LINK)
    IpAddress = expose(Digitel.ip_address, confirm=_CUTS_LINK, label="IP address")

    @action(changes=_SWITCHED, confirm="Switch the high voltage on?")
    def On(self) -> None:
        """Switch the high voltage on. Returns once the controller says that it is."""
        self.driver.on()

    @action(changes=_SWITCHED, confirm="Switch the high voltage off? The pump will stop.")
    def Off(self) -> None:
        """Switch the high voltage off. Returns once the controller says that it is."""
        self.driver.off()

    @action(
        changes=(Digitel.setpoint_on,),
        confirm=_RELAY,
        dtype_in=(float,),
        doc_in="Takes [on, off] in mbar.",
    )
    def ConfigureSetpoint(self, pressures: list[float]) -> None:
        """Set both pressures of the setpoint at once."""
        self.driver.configure_setpoint(*pair(pressures, "on, off"))

    @action(expert=True, confirm="Nobody will be able to use the front panel. Go on?")
    def LockKeypad(self) -> None:
        """Lock the front panel's keys."""
        self.driver.lock_keypad()

    @action(expert=True)
    def UnlockKeypad(self) -> None:
        """Unlock the front panel's keys."""
        self.driver.unlock_keypad()

    @action(expert=True, confirm="Apply HiPotVoltage, up to 10.5 kV, to the pump?")
    def StartHiPot(self) -> None:
        """Raise the output to HiPotVoltage. Needs AllowServiceCommands."""
        self.driver.start_hi_pot()

    @action(expert=True, confirm="The analysis sweeps the pump's high voltage. Go on?")
    def StartFieldEmissionAnalysis(self) -> None:
        """Start a field-emission analysis. Needs AllowServiceCommands."""
        self.driver.start_field_emission_analysis()

    @action(
        acts=False,
        expert=True,
        dtype_in=int,
        doc_in="Takes the sample's number.",
        dtype_out=tango.DevVarDoubleStringArray,
        doc_out="[V, I, 1/V, log10(I/V^2)] and [the controller's D/N field]",
    )
    def ReadFieldEmissionSample(self, index: int) -> tuple[list[float], list[str]]:
        """Read one sample of the field-emission analysis."""
        sample = self.driver.read_field_emission_sample(index)
        return list(sample[1:]), [sample.progress]

    @action(expert=True, confirm="Restart the controller? The high voltage will drop.")
    def Reset(self) -> None:
        """Restart the controller. Needs AllowServiceCommands."""
        self.driver.reset()

    @action(expert=True, confirm=_CUTS_LINK, dtype_in=int, doc_in="Takes 0 to 255.")
    def SetAddress(self, address: int) -> None:
        """Change the controller's address. Needs AllowServiceCommands."""
        self.driver.set_address(address)

    @action(
        expert=True,
        confirm=_CUTS_LINK,
        dtype_in=str,
        doc_in=f"Takes one of {', '.join(Interface.__members__)}.",
    )
    def SetInterface(self, interface: str) -> None:
        """Select the port on which the controller listens. Needs AllowServiceCommands."""
        self.driver.set_interface(interface)
