"""Tango class of the DIGITEL SPCe ion pump controller."""

from typing import Any

import tango

from device_servers.core import Instrument, action, configure, expose, pair
from protocols.digitel import Digitel, Interface

# In percent, for values that span eight decades. The controller gives two digits, so one step of
# the last is between 1% and 10%. Each step is a change event, but a flicker is not archived.
_DECADES: dict[str, Any] = {"rel_change": 1, "archive_rel_change": 15}
_RELAY = "The setpoint relay may switch at once. Go on?"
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

    Pressure = expose(Digitel.pressure, **_DECADES)
    Current = expose(Digitel.current, **_DECADES)
    Voltage = expose(Digitel.voltage, abs_change=10, archive_abs_change=50)
    HighVoltage = expose(Digitel.high_voltage)
    SupplyStatus = expose(Digitel.supply_status)
    SetpointOn = expose(Digitel.setpoint_on)
    SetpointOff = expose(Digitel.setpoint_off)
    SetpointEnabled = expose(Digitel.setpoint_enabled)
    SetpointRelay = expose(Digitel.setpoint_relay)
    DisplayUnit = expose(Digitel.display_unit)
    PumpSize = expose(Digitel.pump_size)
    CalibrationFactor = expose(Digitel.calibration_factor)
    AnalogOutput = expose(Digitel.analog_output)
    ArcDetection = expose(Digitel.arc_detection)
    FoldbackVoltage = expose(Digitel.foldback_voltage)
    FoldbackPressure = expose(Digitel.foldback_pressure)
    HiPotVoltage = expose(Digitel.hi_pot_voltage, label="Hi-pot voltage")
    AutoRestart = expose(Digitel.auto_restart)
    AutoRecovery = expose(Digitel.auto_recovery)
    ControlMode = expose(Digitel.control_mode)
    Model = expose(Digitel.model)
    FirmwareVersion = expose(Digitel.firmware_version)
    MacAddress = expose(Digitel.mac_address, label="MAC address")
    SerialSettings = expose(Digitel.serial_settings)
    SubnetMask = expose(Digitel.subnet_mask)
    Gateway = expose(Digitel.gateway)
    IpAddress = expose(Digitel.ip_address, label="IP address")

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
