"""Tango classes of the DIGITEL ion pump controllers."""

from device_servers.core import Instrument, configure, expose
from protocols.digitel import Digitel
from protocols.digitel.qpc import QPC


class DigitelSPCe(Instrument[Digitel]):
    """Gamma Vacuum DIGITEL SPCe ion pump controller."""

    driver_class = Digitel

    Address = configure(Digitel.address)
    Dialect = configure(Digitel.dialect)
    AllowServiceCommands = configure(Digitel.allow_service_commands)

    Pressure = expose(Digitel.pressure)
    Current = expose(Digitel.current)
    Voltage = expose(Digitel.voltage, abs_change=10)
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

    On = expose(Digitel.on)
    Off = expose(Digitel.off)
    ConfigureSetpoint = expose(Digitel.configure_setpoint)
    LockKeypad = expose(Digitel.lock_keypad)
    UnlockKeypad = expose(Digitel.unlock_keypad)
    StartHiPot = expose(Digitel.start_hi_pot)
    StartFieldEmissionAnalysis = expose(Digitel.start_field_emission_analysis)
    ReadFieldEmissionSample = expose(Digitel.read_field_emission_sample)
    Reset = expose(Digitel.reset)
    SetAddress = expose(Digitel.set_address)
    SetInterface = expose(Digitel.set_interface)


class DigitelQPC(Instrument[QPC]):
    """One supply of a Gamma Vacuum DIGITEL QPC, MPCq, MPCe or MPC ion pump controller."""

    driver_class = QPC

    Address = configure(QPC.address)
    Dialect = configure(QPC.dialect)
    Supply = configure(QPC.supply)
    Setpoint = configure(QPC.setpoint)

    Pressure = expose(QPC.pressure)
    Current = expose(QPC.current)
    Voltage = expose(QPC.voltage, abs_change=10)
    HighVoltage = expose(QPC.high_voltage)
    SupplyStatus = expose(QPC.supply_status)
    DisplayUnit = expose(QPC.display_unit)
    SetpointOn = expose(QPC.setpoint_on)
    SetpointOff = expose(QPC.setpoint_off)
    SetpointRelay = expose(QPC.setpoint_relay)
    PumpSize = expose(QPC.pump_size)
    CalibrationFactor = expose(QPC.calibration_factor)
    AutoRestart = expose(QPC.auto_restart)
    Model = expose(QPC.model)
    FirmwareVersion = expose(QPC.firmware_version)

    On = expose(QPC.on)
    Off = expose(QPC.off)
    ConfigureSetpoint = expose(QPC.configure_setpoint)
