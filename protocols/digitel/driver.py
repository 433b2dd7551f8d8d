"""Driver for the Gamma Vacuum DIGITEL SPCe ion pump controller."""

from typing import TypeVar

from protocols.codec import FLAG, INTEGER, TEXT, Choice, Flag, number
from protocols.digitel import link_changes, setpoint
from protocols.digitel.channel import Channel
from protocols.digitel.registers import (
    DOTTED_QUAD,
    EXPONENTIAL,
    FREE_TEXT,
    HIGH_VOLTAGE,
    SUPPLY_STATUS,
    VOLTS,
    YES_OR_NO,
    Query,
    Setting,
    read_unit,
)
from protocols.digitel.setpoint import SETPOINT
from protocols.digitel.supply import Supply
from protocols.digitel.values import (
    BAUD_RATES,
    CURRENTS,
    PRESSURES,
    AnalogOutput,
    AutoRestart,
    ControlMode,
    Decimals,
    DottedQuad,
    FieldEmissionSample,
    Interface,
    InTorr,
    PressureUnit,
    SerialFormat,
    Volts,
)
from protocols.driver import Driver, baud_rate_option, timeout_option
from protocols.errors import NotAllowedError, NotConnectedError
from protocols.health import Health
from protocols.line import Wire
from protocols.option import BOOLEAN, Option, one_of, whole_number
from protocols.parameter import Kind, Parameter, checked
from protocols.register import Computed

T = TypeVar("T")

_YES_OR_NO = Flag("NO", "YES")
_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:E[-+]?\d\d?)?)"
_SAMPLE = ", ?".join([r"([DN]|\d+/\d+)", *[_NUMBER] * 4])
_SERVICE = "Writing needs AllowServiceCommands"


class Digitel(Driver):
    """Every pressure is in mbar. A write returns once it has been read back."""

    baud_rates = BAUD_RATES
    bus_addresses = range(256)
    bytes_per_read = 36
    tries = 2
    replies_name_sender = True

    baud_rate = baud_rate_option(baud_rates, 115200)
    timeout = timeout_option(0.6)
    address = Option(
        whole_number(0, 255), default=5, doc="The controller's address, in the serial dialect"
    )
    dialect = Option(
        one_of(("serial", "telnet")),
        default="serial",
        doc="serial for the serial port, also through a terminal server; telnet for the "
        "controller's own Ethernet port",
    )
    allow_service_commands = Option(
        BOOLEAN, default=False, doc="Allow what can cut the link or endanger the pump"
    )

    pressure = Parameter(
        Computed(lambda pump: pump._supply.read_pressure()),
        number(decades=PRESSURES),
        Kind.READING,
        unit="mbar",
        doubtful=lambda pump, _: bool(pump._supply.doubt),
        doc="Pressure, whatever the display's unit. There is none without high voltage",
    )
    current = Parameter(
        Computed(lambda pump: pump._supply.read_current()),
        number(decades=CURRENTS),
        Kind.READING,
        unit="A",
        doc="Pump current. There is none without high voltage",
    )
    voltage = Parameter(
        Computed(lambda pump: pump._supply.read_voltage()),
        number(1),
        Kind.READING,
        unit="V",
        doc="Output voltage, negative on a negative supply",
    )
    high_voltage = Parameter(HIGH_VOLTAGE, _YES_OR_NO, Kind.READING, doc="High voltage is on")
    supply_status = Parameter(
        SUPPLY_STATUS, TEXT, Kind.READING, doc="The supply's status in the controller's words"
    )
    display_unit = Parameter(
        Setting(Computed(lambda pump: read_unit(pump).value), 0x0E),
        Choice(PressureUnit),
        Kind.SETTING,
        doc="Pressure unit of the front panel. It has no effect on the units here",
    )
    # The relay may drive a valve or an interlock, so a plain restore must leave it alone.
    setpoint_on = Parameter(
        Computed(lambda pump: pump.fetch(SETPOINT).on, lambda p, to: setpoint.change(p, on=to)),
        number(decades=PRESSURES),
        Kind.CALIBRATION,
        unit="mbar",
        limits=setpoint.LIMITS,
        follows=(display_unit,),
        doc="The setpoint relay closes at or below this pressure",
    )
    setpoint_off = Parameter(
        Computed(lambda pump: pump.fetch(SETPOINT).off, lambda p, to: setpoint.change(p, off=to)),
        number(decades=PRESSURES),
        Kind.CALIBRATION,
        unit="mbar",
        limits=(setpoint.LATCHING, setpoint.LIMITS[1]),
        follows=(setpoint_on,),
        doc="The setpoint relay opens at or above this pressure. 0 latches it closed instead",
    )
    setpoint_enabled = Parameter(
        Computed(
            lambda pump: setpoint.told(pump.fetch(SETPOINT).enabled),
            lambda pump, to: setpoint.change(pump, enabled=bool(to)),
        ),
        FLAG,
        Kind.CALIBRATION,
        follows=(setpoint_on,),
        doc="The setpoint drives its relay",
    )
    setpoint_relay = Parameter(
        Computed(setpoint.read_relay),
        FLAG,
        Kind.READING,
        follows=(setpoint_on,),
        doc="The setpoint relay is closed",
    )
    pump_size = Parameter(
        Setting(Query(0x11, r"(\d{1,4}(?:\.\d\d?)?) L/S"), 0x12),
        Decimals(1, in_replies=2),
        Kind.CALIBRATION,
        unit="L/s",
        limits=(0, 1200),
        follows=(pressure, current, voltage),
        doc="Pumping speed, which scales the pressure and selects the voltage. 0 is unset",
    )
    calibration_factor = Parameter(
        Setting(Query(0x1D, r"(\d\.\d\d?)"), 0x1E),
        Decimals(2, padded=True),
        Kind.CALIBRATION,
        limits=(0, 9.99),
        follows=(pressure,),
        doc="Multiplies the pressure",
    )
    auto_restart = Parameter(
        Setting(Query(0x34, "(YES|NO|POWER)"), 0x33),
        Choice(AutoRestart),
        Kind.CONTROL,
        doc="Whether high voltage comes on by itself after a power loss",
    )
    auto_recovery = Parameter(
        Query(0x69, "([012]|NO|YES|INTERLOCK)"),
        TEXT,
        Kind.READING,
        doc="Automatic recovery, in the controller's words: 0, 1, 2 or NO, YES, INTERLOCK",
    )
    arc_detection = Parameter(
        Setting(Query(0x92, YES_OR_NO), 0x91),
        _YES_OR_NO,
        Kind.SETTING,
        doc="The controller watches for arcs",
    )
    analog_output = Parameter(
        Setting(Query(0x50, r"0?([0-689]|10)"), 0x51),
        Choice(AnalogOutput),
        Kind.SETTING,
        doc="What the analog output shows",
    )
    foldback_voltage = Parameter(
        Setting(Query(0x54, VOLTS), 0x54),
        Volts(step=100),
        Kind.SETTING,
        unit="V",
        limits=(3000, 6900),
        doc="The voltage to which the supply folds back, in steps of 100 V",
    )
    foldback_pressure = Parameter(
        Setting(Query(0x55, rf"({EXPONENTIAL}(?: (?!AMPS$)\S+)?)"), 0x55),
        InTorr(),
        Kind.SETTING,
        unit="mbar",
        limits=(1.33e-12, 1.34e-5),  # What rounds to 1E-12 and 1E-5 Torr.
        doc="The pressure at which the supply folds back",
    )
    hi_pot_voltage = Parameter(
        Setting(Query(0x53, VOLTS), 0x53),
        Volts(),
        Kind.SETTING,
        unit="V",
        limits=(0, 10500),
        doc="The target of the next hi-pot",
    )
    control_mode = Parameter(
        Setting(Query(0xD4, "([012])"), 0xD3),
        Choice(ControlMode),
        Kind.CONTROL,
        doc="In LOCAL the controller refuses writes. Writing LOCAL needs AllowServiceCommands",
    )
    model = Parameter(
        Query(0x01, f"(?!RUNNING|STANDBY){FREE_TEXT}", as_sent=True),
        TEXT,
        Kind.IDENTITY,
        doc="Model, which depends on the command set chosen at the front panel",
    )
    firmware_version = Parameter(
        Query(0x02, r"(?:[A-Z]\S* ){1,2}(\S*\d\.\S+)", as_sent=True),
        TEXT,
        Kind.IDENTITY,
        doc="Firmware version",
    )
    mac_address = Parameter(
        Query(0x4A, r"([0-9A-F]{2}(?:[-:. ]?[0-9A-F]{2}){5})"),
        TEXT,
        Kind.IDENTITY,
        doc="Ethernet MAC address",
    )
    ip_address = Parameter(
        Setting(Query(0x47, DOTTED_QUAD), 0x47),
        DottedQuad(),
        Kind.LINK,
        doc=f"IP address. {_SERVICE}",
    )
    subnet_mask = Parameter(
        Setting(Query(0x48, DOTTED_QUAD), 0x48),
        DottedQuad(is_mask=True),
        Kind.LINK,
        doc=f"Subnet mask. {_SERVICE}",
    )
    gateway = Parameter(
        Setting(Query(0x49, DOTTED_QUAD), 0x49),
        DottedQuad(),
        Kind.LINK,
        doc=f"Default gateway. {_SERVICE}",
    )
    serial_settings = Parameter(
        Computed(link_changes.SERIAL_SETTINGS.read, link_changes.change_serial_settings),
        SerialFormat(),
        Kind.LINK,
        doc=f"Baud rate, parity, data bits and stop bits, such as 9600,N,8,1. {_SERVICE}",
    )

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        if self.dialect == "telnet":  # One unit per port, which a late reply could fool.
            settings = self.link.settings
            settings.address, settings.replies_name_sender = None, False
            settings.protocol += " over telnet"
        self._channel = Channel(self)
        self._supply = Supply(self)

    @property
    def health(self) -> Health:
        return self._supply.health

    def check(self) -> Health:
        self._supply.check()
        return self.health

    def write(self, parameter: Parameter[T], value: T) -> None:
        codec, register = parameter.codec, parameter.register
        if not isinstance(register, Setting):
            super().write(parameter, value)
            return
        self.require_write_access()
        what, value = parameter.name.replace("_", " "), parameter.checked(self, value)
        if parameter.kind is Kind.LINK or value is ControlMode.LOCAL:
            self._require_service(f"This change of the {what}")
        wanted = codec.decode(codec.encode(value))
        with self._writing:
            super().write(parameter, value)
            self._channel.read_back(
                lambda: codec.decode(register.read(self)),
                lambda found: found == wanted,
                lambda found: f"the {what} is {found}, not {wanted}.",
            )

    def on(self) -> None:
        """Switch the high voltage on, and wait until the controller says that it is."""
        self._supply.switch(on=True)

    def off(self) -> None:
        """Switch the high voltage off, and wait until the controller says that it is."""
        self._supply.switch(on=False)

    def configure_setpoint(self, on: float, off: float) -> None:
        """Set both pressures of the setpoint in one command."""
        self.require_write_access()
        on, off = Digitel.setpoint_on.checked(self, on), Digitel.setpoint_off.checked(self, off)
        with self._writing:
            setpoint.change(self, on=on, off=off)

    def lock_keypad(self) -> None:
        self._channel.command(0x44)

    def unlock_keypad(self) -> None:
        self._channel.command(0x45)

    def start_hi_pot(self) -> None:
        """Raise the output to `hi_pot_voltage`."""
        self._require_service("A hi-pot")
        self._channel.command(0x52)

    def start_field_emission_analysis(self) -> None:
        self._require_service("A field-emission analysis")
        self._channel.command(0x4C)

    def read_field_emission_sample(self, index: int) -> FieldEmissionSample:
        index = checked("sample number", index, INTEGER, (0, 9999))
        progress, *numbers = self._channel.ask(0x4D, _SAMPLE, str(index)).groups()
        return FieldEmissionSample(progress, *map(float, numbers))

    def reset(self) -> None:
        """Restart the controller, which does not acknowledge. High voltage drops."""
        self._require_service("A reset")
        self._channel.unanswered_command(0x07)
        self._supply.note_restart()
        self.link.mark_down(NotConnectedError("The controller is restarting after Reset."))

    def set_interface(self, interface: Interface | str) -> None:
        """Select the port on which the controller listens. It cannot be read."""
        chosen = checked("interface", interface, Choice(Interface))
        self._require_service("A change of interface")
        self._channel.command(0x4B, chosen.value)

    def set_address(self, address: int) -> None:
        """Give the controller another address, and in the serial dialect follow it there."""
        address = checked("address", address, INTEGER, (0, 255))
        self._require_service("A change of address")
        link_changes.change_address(self, address)

    def _require_service(self, what: str) -> None:
        self.require_write_access()
        if not self.allow_service_commands:
            raise NotAllowedError(
                f"{what} can cut the link or endanger the pump. Set AllowServiceCommands for it."
            )

    def _ping(self) -> None:
        self._supply.check(trust_status=False)

    def _resync(self, wire: Wire) -> None:
        self._channel.resync(wire)
