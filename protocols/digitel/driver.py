"""Driver for the Gamma Vacuum DIGITEL SPCe ion pump controller."""

import re
from contextlib import suppress
from typing import Any, TypeVar

from protocols.codec import FLAG, INTEGER, TEXT, Choice, Flag, number
from protocols.command import Argument, command
from protocols.digitel import setpoint
from protocols.digitel.channel import Channel
from protocols.digitel.choices import (
    AnalogOutput,
    AutoRestart,
    ControlMode,
    Interface,
    PressureUnit,
)
from protocols.digitel.codecs import (
    BAUD_RATES,
    CURRENTS,
    PRESSURES,
    Decimals,
    DottedQuad,
    FieldEmissionSample,
    InTorr,
    SerialFormat,
    Volts,
)
from protocols.digitel.controller import ADDRESSES, RELAY_MAY_SWITCH, Controller
from protocols.digitel.registers import (
    DOTTED_QUAD,
    EXPONENTIAL,
    FREE_TEXT,
    HIGH_VOLTAGE,
    VOLTS,
    YES_OR_NO,
    DisplayUnit,
    Query,
    Setting,
)
from protocols.digitel.relinking import SERIAL_SETTINGS, Relinker
from protocols.digitel.status import UNAVAILABLE, Supply
from protocols.driver import baud_rate_option
from protocols.errors import ConfigurationError, NotAllowedError, NotConnectedError
from protocols.health import Health
from protocols.option import BOOLEAN, Option
from protocols.parameter import Kind, Parameter, checked
from protocols.register import Computed

T = TypeVar("T")

_YES_OR_NO = Flag("NO", "YES")
_NUMBER = r"([-+]?\d+(?:\.\d+)?(?:E[-+]?\d\d?)?)"
_SAMPLE = ", ?".join([r"([DN]|\d+/\d+)", *[_NUMBER] * 4])
_RELATED_MODEL = re.compile("QPC|MPC", re.IGNORECASE)
_MAY_BE_COMMAND_SET = (
    " If it is an SPCe after all, change the command set in its front panel's menu from MPCe to"
    " SPCe."
)
_SAMPLE_NUMBERS = (0, 9999)
_CUTS_LINK = "This can cut the link to the controller. Go on?"
_SERVICE = "Writing needs AllowServiceCommands"


class Digitel(Controller):
    """Every pressure is in mbar. A write returns once it has been read back."""

    baud_rates = BAUD_RATES
    bytes_per_read = 36
    unit_marks = ("model", "firmware_version", "mac_address")

    baud_rate = baud_rate_option(baud_rates, 115200)
    allow_service_commands = Option(
        BOOLEAN, default=False, doc="Allow what can cut the link or endanger the pump"
    )

    pressure = Parameter(
        Computed["Digitel"](lambda pump: pump._supply.read_pressure()),
        number(decades=PRESSURES),
        Kind.READING,
        unit="mbar",
        doubtful=lambda pump, _: bool(pump._supply.doubt),
        period=1.0,
        main=True,
        doc="Pressure, whatever the display's unit. There is none without high voltage",
    )
    current = Parameter(
        Computed["Digitel"](lambda pump: pump._supply.read_current()),
        number(decades=CURRENTS),
        Kind.READING,
        unit="A",
        period=3.0,
        doc="Pump current. There is none without high voltage",
    )
    voltage = Parameter(
        Computed["Digitel"](lambda pump: pump._supply.read_voltage()),
        number(1),
        Kind.READING,
        unit="V",
        period=3.0,
        noise=50,
        doc="Output voltage, negative on a negative supply",
    )
    high_voltage = Parameter(HIGH_VOLTAGE, _YES_OR_NO, Kind.READING, doc="High voltage is on")
    supply_status = Parameter(
        Computed["Digitel"](lambda pump: pump._supply.read_status()),
        TEXT,
        Kind.READING,
        doc="The supply's status in the controller's words",
    )
    display_unit = Parameter(
        Setting(DisplayUnit(), 0x0E),
        Choice(PressureUnit),
        Kind.SETTING,
        doc="Pressure unit of the front panel. It has no effect on the units here",
    )
    # The relay may drive a valve or an interlock, so a plain restore must leave it alone.
    setpoint_on = Parameter(
        Computed["Digitel"](
            lambda pump: pump._relay.fetch().on,
            lambda pump, to: pump._relay.change(on=to),
        ),
        number(decades=PRESSURES),
        Kind.CALIBRATION,
        unit="mbar",
        limits=setpoint.LIMITS,
        follows=(display_unit,),
        group="Setpoint",
        expert=False,
        confirm=RELAY_MAY_SWITCH,
        threshold_of=pressure,
        doc="The setpoint relay closes at or below this pressure",
    )
    setpoint_off = Parameter(
        Computed["Digitel"](
            lambda pump: pump._relay.fetch().off,
            lambda pump, to: pump._relay.change(off=to),
        ),
        number(decades=PRESSURES),
        Kind.CALIBRATION,
        unit="mbar",
        limits=setpoint.OFF_LIMITS,
        follows=(setpoint_on,),
        group="Setpoint",
        expert=False,
        confirm=RELAY_MAY_SWITCH,
        threshold_of=pressure,
        doc="The setpoint relay opens at or above this pressure. 0 latches it closed instead",
    )
    setpoint_enabled = Parameter(
        Computed["Digitel"](
            lambda pump: setpoint.told(pump._relay.fetch().enabled),
            lambda pump, to: pump._relay.change(enabled=bool(to)),
        ),
        FLAG,
        Kind.CALIBRATION,
        follows=(setpoint_on,),
        group="Setpoint",
        expert=False,
        confirm=RELAY_MAY_SWITCH,
        doc="The setpoint drives its relay",
    )
    setpoint_relay = Parameter(
        Computed["Digitel"](lambda pump: pump._relay.is_closed()),
        FLAG,
        Kind.READING,
        follows=(setpoint_on,),
        group="Setpoint",
        doc="The setpoint relay is closed",
    )
    pump_size = Parameter(
        Setting(Query(0x11, r"(\d{1,4}(?:\.\d\d?)?) L/S"), 0x12),
        Decimals(1, in_replies=2),
        Kind.CALIBRATION,
        unit="L/s",
        limits=(0, 1200),
        follows=(pressure, current, voltage),
        confirm="This changes the pressure reading and may change the voltage. Go on?",
        doc="Pumping speed, which scales the pressure and selects the voltage. 0 is unset",
    )
    calibration_factor = Parameter(
        Setting(Query(0x1D, r"(\d\.\d\d?)"), 0x1E),
        Decimals(2, padded=True),
        Kind.CALIBRATION,
        limits=(0, 9.99),
        follows=(pressure,),
        confirm=RELAY_MAY_SWITCH,
        doc="Multiplies the pressure",
    )
    auto_restart = Parameter(
        Setting(Query(0x34, "(YES|NO|POWER)"), 0x33),
        Choice(AutoRestart),
        Kind.CONTROL,
        expert=True,
        confirm="Change whether high voltage comes on by itself after a power loss?",
        doc="Whether high voltage comes on by itself after a power loss",
    )
    auto_recovery = Parameter(
        Query(0x69, "([012]|NO|YES|INTERLOCK)"),
        TEXT,
        Kind.READING,
        compared=True,
        group="Control",
        expert=True,
        doc="Automatic recovery, in the controller's words: 0, 1, 2 or NO, YES, INTERLOCK",
    )
    arc_detection = Parameter(
        Setting(Query(0x92, YES_OR_NO), 0x91),
        _YES_OR_NO,
        Kind.SETTING,
        expert=True,
        confirm="Change the pump's protection against arcs?",
        doc="The controller watches for arcs",
    )
    analog_output = Parameter(
        Setting(Query(0x50, r"0?([0-689]|10)"), 0x51),
        Choice(AnalogOutput),
        Kind.SETTING,
        expert=True,
        doc="What the analog output shows",
    )
    foldback_voltage = Parameter(
        Setting(Query(0x54, VOLTS), 0x54),
        Volts(step=100),
        Kind.SETTING,
        unit="V",
        limits=(3000, 6900),
        expert=True,
        doc="The voltage to which the supply folds back, in steps of 100 V",
    )
    foldback_pressure = Parameter(
        Setting(Query(0x55, rf"({EXPONENTIAL}(?: (?!AMPS$)\S+)?)"), 0x55),
        InTorr(),
        Kind.SETTING,
        unit="mbar",
        limits=(1.33e-12, 1.34e-5),  # What rounds to 1E-12 and 1E-5 Torr.
        expert=True,
        doc="The pressure at which the supply folds back",
    )
    hi_pot_voltage = Parameter(
        Setting(Query(0x53, VOLTS), 0x53),
        Volts(),
        Kind.SETTING,
        unit="V",
        limits=(0, 10500),
        expert=True,
        doc="The target of the next hi-pot",
    )
    control_mode = Parameter(
        Setting(Query(0xD4, "([012])"), 0xD3),
        Choice(ControlMode),
        Kind.CONTROL,
        expert=True,
        confirm="Only the front panel can undo LOCAL. Go on?",
        doc="In LOCAL the controller refuses writes. Writing LOCAL needs AllowServiceCommands",
    )
    model = Parameter(
        Query(0x01, f"(?!RUNNING|STANDBY){FREE_TEXT}", as_sent=True),
        TEXT,
        Kind.IDENTITY,
        expert=True,
        doc="Model, which depends on the command set chosen at the front panel",
    )
    firmware_version = Parameter(
        Query(0x02, r"(?:[A-Z]\S* ){1,2}(\S*\d\.\S+)", as_sent=True),
        TEXT,
        Kind.IDENTITY,
        expert=True,
        doc="Firmware version",
    )
    mac_address = Parameter(
        Query(0x4A, r"([0-9A-F]{2}(?:[-:. ]?[0-9A-F]{2}){5})"),
        TEXT,
        Kind.IDENTITY,
        expert=True,
        doc="Ethernet MAC address",
    )
    # Snapshots are restored in this order, and a new address cuts off the rest.
    serial_settings = Parameter(
        Computed["Digitel"](
            lambda pump: SERIAL_SETTINGS.read(pump._channel),
            lambda pump, to: pump._change_serial_settings(to),
        ),
        SerialFormat(),
        Kind.LINK,
        confirm=_CUTS_LINK,
        doc=f"Baud rate, parity, data bits and stop bits, such as 9600,N,8,1. {_SERVICE}",
    )
    subnet_mask = Parameter(
        Setting(Query(0x48, DOTTED_QUAD), 0x48),
        DottedQuad(is_mask=True),
        Kind.LINK,
        confirm=_CUTS_LINK,
        doc=f"Subnet mask. {_SERVICE}",
    )
    gateway = Parameter(
        Setting(Query(0x49, DOTTED_QUAD), 0x49),
        DottedQuad(),
        Kind.LINK,
        confirm=_CUTS_LINK,
        doc=f"Default gateway. {_SERVICE}",
    )
    ip_address = Parameter(
        Setting(Query(0x47, DOTTED_QUAD), 0x47),
        DottedQuad(),
        Kind.LINK,
        confirm=_CUTS_LINK,
        doc=f"IP address. {_SERVICE}",
    )

    _SWITCHED = (pressure, current, voltage, high_voltage, supply_status, setpoint_relay)

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._channel = Channel(self)
        self._supply = Supply(self._channel, self.note_event)
        self._relay = setpoint.Relay(self._channel)
        self._relinker = Relinker(
            self._channel,
            self.link,
            require_baud_rate=self._require_baud_rate_change,
            follow_baud_rate=lambda rate: self._change_link(baud_rate=rate),
            follow_address=lambda address: self._change_link(address=address),
        )

    def check(self) -> Health:
        self._refuse_related_model()  # Asks only if the controller has not yet told its model.
        return super().check()

    def write(self, parameter: Parameter[T], value: T) -> None:
        if isinstance(parameter.register, Setting):
            self.require_write_access()
            value = parameter.checked(self, value)
            if parameter.kind is Kind.LINK or value is ControlMode.LOCAL:
                self._require_service(f"This change of the {parameter.name.replace('_', ' ')}")
        super().write(parameter, value)

    @command(
        changes=_SWITCHED, caption="Switch high voltage on", confirm="Switch the high voltage on?"
    )
    def on(self) -> None:
        """Switch the high voltage on. Returns once the controller says that it is."""
        self._supply.switch(on=True)

    @command(
        changes=_SWITCHED,
        caption="Switch high voltage off",
        confirm="Switch the high voltage off? The pump will stop.",
    )
    def off(self) -> None:
        """Switch the high voltage off. Returns once the controller says that it is."""
        self._supply.switch(on=False)

    @command(
        Argument(float, "on pressure", unit="mbar", limits=setpoint.LIMITS),
        Argument(float, "off pressure", unit="mbar", limits=setpoint.OFF_LIMITS),
        changes=(setpoint_on,),
        group="Setpoint",
        confirm=RELAY_MAY_SWITCH,
    )
    def configure_setpoint(self, on: float, off: float) -> None:
        """Set both pressures of the setpoint at once."""
        self._configure_setpoint(on, off)

    @command(expert=True, confirm="Nobody will be able to use the front panel. Go on?")
    def lock_keypad(self) -> None:
        """Lock the front panel's keys."""
        self._channel.command(0x44)

    @command(expert=True)
    def unlock_keypad(self) -> None:
        """Unlock the front panel's keys."""
        self._channel.command(0x45)

    @command(expert=True, confirm="Apply HiPotVoltage, up to 10.5 kV, to the pump?")
    def start_hi_pot(self) -> None:
        """Raise the output to HiPotVoltage. Needs AllowServiceCommands."""
        self._require_service("A hi-pot")
        self._channel.command(0x52)

    @command(expert=True, confirm="The analysis sweeps the pump's high voltage. Go on?")
    def start_field_emission_analysis(self) -> None:
        """Start a field-emission analysis. Needs AllowServiceCommands."""
        self._require_service("A field-emission analysis")
        self._channel.command(0x4C)

    @command(
        Argument(int, "sample number", limits=_SAMPLE_NUMBERS),
        returns=(
            Argument(str, "progress"),
            Argument(float, "voltage", unit="V"),
            Argument(float, "current", unit="A"),
            Argument(float, "inverse voltage", unit="1/V"),
            Argument(float, "log10(I/V^2)"),
        ),
        acts=False,
        expert=True,
    )
    def read_field_emission_sample(self, index: int) -> FieldEmissionSample:
        """Read one sample of the field-emission analysis."""
        index = checked("sample number", index, INTEGER, _SAMPLE_NUMBERS)
        progress, *numbers = self._channel.read(0x4D, _SAMPLE, str(index)).groups()
        return FieldEmissionSample(progress, *map(float, numbers))

    @command(expert=True, confirm="Restart the controller? The high voltage will drop.")
    def reset(self) -> None:
        """Restart the controller, which drops the high voltage. Needs AllowServiceCommands."""
        self._require_service("A reset")
        self._channel.command_without_reply(0x07)
        self._supply.note_restart()
        self.link.mark_down(NotConnectedError("The controller is restarting after Reset."))

    @command(Argument(Interface, "interface"), expert=True, confirm=_CUTS_LINK)
    def set_interface(self, interface: Interface | str) -> None:
        """Select the port on which the controller listens. Needs AllowServiceCommands."""
        chosen = checked("interface", interface, Choice(Interface))
        self._require_service("A change of interface")
        self._channel.command(0x4B, chosen.value)

    @command(Argument(int, "address", limits=ADDRESSES), expert=True, confirm=_CUTS_LINK)
    def set_address(self, address: int) -> None:
        """Change the controller's address. Needs AllowServiceCommands."""
        address = checked("address", address, INTEGER, ADDRESSES)
        self._require_service("A change of address")
        self._relinker.change_address(address)

    def _change_serial_settings(self, wanted: str) -> None:
        self._require_service("A change of the serial settings")
        self._relinker.change_serial_settings(wanted)

    def require_writable(self, parameter: Parameter[Any]) -> None:
        super().require_writable(parameter)
        if parameter.kind is Kind.LINK:
            self._require_service("A change of it")

    def _require_service(self, what: str) -> None:
        self.require_write_access()
        if not self.allow_service_commands:
            raise NotAllowedError(
                f"{what} can cut the link or endanger the pump. Set AllowServiceCommands for it."
            )

    def _identify(self) -> None:
        self._channel.start_afresh()
        self._refuse_related_model()
        self._ping()
        self._channel.note_connected()

    def _refuse_related_model(self) -> None:
        """A QPC or MPC takes the same frames, but some codes mean other things to it."""
        with suppress(*UNAVAILABLE):
            if _RELATED_MODEL.search(model := self.model):
                menu = _MAY_BE_COMMAND_SET * ("MPCE" in model.upper())
                error = ConfigurationError(
                    f"The controller is a {model}, not an SPCe. Its commands mean other things, "
                    f"so none is sent. Use the class DigitelQPC, or check Port and Address.{menu}"
                )
                if self.link.is_up:
                    self.link.mark_down(error)
                raise error
