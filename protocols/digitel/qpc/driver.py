"""Driver for one supply of a Gamma Vacuum DIGITEL QPC, MPCq, MPCe or MPC."""

from enum import Enum
from typing import Any

from protocols.codec import FLAG, TEXT, Choice, number
from protocols.command import Argument, command
from protocols.digitel.choices import PressureUnit
from protocols.digitel.codecs import BAUD_RATES, CURRENTS, PRESSURES, Decimals
from protocols.digitel.controller import RELAY_MAY_SWITCH, Controller
from protocols.digitel.driver import Digitel
from protocols.digitel.qpc.channel import SupplyChannel
from protocols.digitel.qpc.models import model_named
from protocols.digitel.qpc.setpoint import LIMITS, NumberedRelay
from protocols.digitel.qpc.status import NumberedSupply
from protocols.digitel.registers import Query, Setting
from protocols.digitel.status import UNAVAILABLE
from protocols.driver import baud_rate_option
from protocols.errors import ConfigurationError, NotSupportedError, RejectedError
from protocols.option import Option, whole_number
from protocols.parameter import Kind, Parameter
from protocols.register import Computed

_ETHERNET_GAP_SECONDS = 0.2
"""One QPC left most requests unanswered that came back to back, and none at this pace."""
_PRESSURE_PERIOD = 5.0
"""With the other defaults, four supplies then take under 60% of an Ethernet port's time."""


class AutoRestart(Enum):
    NO = "N"
    YES = "Y"


class QPC(Controller):
    """Every pressure is in mbar. A write returns once it has been read back."""

    baud_rates = (300, 600, *BAUD_RATES)
    bytes_per_read = 38
    unit_marks = ("model", "firmware_version")

    baud_rate = baud_rate_option(baud_rates, 9600)
    supply = Option(whole_number(1, 4), default=1, doc="The supply that feeds this pump")
    setpoint = Option(
        whole_number(0, 8),
        default=0,
        doc="The setpoint that follows this supply. 0 is the one with the supply's number",
    )

    pressure = Parameter(
        Computed["QPC"](lambda pump: pump._supply.read_pressure()),
        number(decades=PRESSURES),
        Kind.READING,
        unit="mbar",
        doubtful=lambda pump, _: bool(pump._supply.doubt),
        period=_PRESSURE_PERIOD,
        main=True,
        doc="Pressure, whatever the display's unit. There is none unless the supply is running",
    )
    current = Parameter(
        Computed["QPC"](lambda pump: pump._supply.read_current()),
        number(decades=CURRENTS),
        Kind.READING,
        unit="A",
        doubtful=lambda pump, _: pump._supply.is_starting,
        period=2 * _PRESSURE_PERIOD,
        doc="Pump current. There is none without high voltage",
    )
    voltage = Parameter(
        Digitel.voltage.register,
        number(1),
        Kind.READING,
        unit="V",
        period=2 * _PRESSURE_PERIOD,
        noise=50,
        doc="Output voltage. A supply that is off may show some tens of volts",
    )
    high_voltage = Parameter(
        Computed["QPC"](lambda pump: pump._supply.observe().on),
        FLAG,
        Kind.READING,
        doc="High voltage is on",
    )
    supply_status = Parameter(
        Digitel.supply_status.register, TEXT, Kind.READING, doc="The supply's state"
    )
    display_unit = Parameter(
        Digitel.display_unit.register,
        Choice(PressureUnit),
        Kind.SETTING,
        doc="Pressure unit of the front panel, for all supplies. It does not affect the units here",
    )
    setpoint_on = Parameter(
        Digitel.setpoint_on.register,
        number(decades=PRESSURES),
        Kind.CALIBRATION,
        unit="mbar",
        limits=LIMITS,
        follows=(display_unit,),
        group="Setpoint",
        expert=False,
        confirm=RELAY_MAY_SWITCH,
        threshold_of=pressure,
        doc="The setpoint's output is energized below this pressure",
    )
    setpoint_off = Parameter(
        Digitel.setpoint_off.register,
        number(decades=PRESSURES),
        Kind.CALIBRATION,
        unit="mbar",
        limits=LIMITS,
        follows=(setpoint_on,),
        group="Setpoint",
        expert=False,
        confirm=RELAY_MAY_SWITCH,
        threshold_of=pressure,
        doc="The setpoint's output is released above this pressure, at least 1.2 times SetpointOn",
    )
    setpoint_relay = Parameter(
        Digitel.setpoint_relay.register,
        FLAG,
        Kind.READING,
        follows=(setpoint_on,),
        group="Setpoint",
        doc="The setpoint's output is energized",
    )
    pump_size = Parameter(
        Digitel.pump_size.register,
        Decimals(0, in_replies=2),
        Kind.CALIBRATION,
        unit="L/s",
        limits=(0, 1200),
        follows=(pressure,),
        confirm=RELAY_MAY_SWITCH,
        doc="Pumping speed, which scales the pressure. 0 is unset, and blocks the start",
    )
    calibration_factor = Parameter(
        Digitel.calibration_factor.register,
        Decimals(2, padded=True),
        Kind.CALIBRATION,
        limits=(0.01, 9.99),
        follows=(pressure,),
        confirm=RELAY_MAY_SWITCH,
        doc="Multiplies the pressure",
    )
    auto_restart = Parameter(
        Setting(Query(0x34, "(?=YES$|NO$)(.).+"), 0x33),
        Choice(AutoRestart),
        Kind.CONTROL,
        requires=lambda pump: pump._require_auto_restart(),
        expert=True,
        confirm=Digitel.auto_restart.confirm,
        doc=f"{Digitel.auto_restart.doc}. QPC and MPCq only",
    )
    model = Parameter(Digitel.model.register, TEXT, Kind.IDENTITY, expert=True, doc="Model")
    firmware_version = Digitel.firmware_version

    _SWITCHED = (pressure, current, voltage, high_voltage, supply_status, setpoint_relay)
    _channel: SupplyChannel
    _supply: NumberedSupply

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._channel = SupplyChannel(self, self.supply)
        self._supply = NumberedSupply(self._channel, self.note_event, self.check_period)
        self._relay = NumberedRelay(self._channel, self.setpoint or self.supply)
        self.link.settings.part = f"Supply {self.supply}"
        self.link.settings.gap = _ETHERNET_GAP_SECONDS if self._channel.is_telnet else 0.0

    @property
    def check_period(self) -> float:
        return _PRESSURE_PERIOD if self._channel.is_telnet else super().check_period

    def read_seconds(self, parameter: Parameter[Any]) -> float:
        exchanges = 2 if parameter in (QPC.pressure, QPC.current) else 1
        return exchanges * (self.link.settings.gap or super().read_seconds(parameter))

    @command(
        changes=_SWITCHED, caption="Switch high voltage on", confirm="Switch the high voltage on?"
    )
    def on(self) -> None:
        """Switch this supply's high voltage on. Returns once it is starting or running."""
        self._supply.switch(on=True)

    @command(
        changes=_SWITCHED,
        caption="Switch high voltage off",
        confirm="Switch the high voltage off? The pump will stop.",
    )
    def off(self) -> None:
        """Switch this supply's high voltage off. Returns once the controller says that it is."""
        self._supply.switch(on=False)

    @command(
        Argument(float, "on pressure", unit="mbar", limits=LIMITS),
        Argument(float, "off pressure", unit="mbar", limits=LIMITS),
        changes=(setpoint_on,),
        group="Setpoint",
        confirm=RELAY_MAY_SWITCH,
    )
    def configure_setpoint(self, on: float, off: float) -> None:
        """Set both pressures of the setpoint at once."""
        self._configure_setpoint(on, off)

    def _require_auto_restart(self) -> None:
        if self._channel.model.is_older:
            raise NotSupportedError("Set an MPC's or MPCe's auto-restart at its front panel.")

    def _identify(self) -> None:
        self._channel.start_afresh()
        try:
            name = self.model
        except UNAVAILABLE as error:
            raise ConfigurationError(
                f"The controller does not tell its model. For an SPCe use DigitelSPCe. {error}"
            ) from error
        self._channel.model = model_named(name, self.supply)
        try:
            self._supply.read_status()
        except RejectedError as error:
            raise ConfigurationError(
                f"The {name} seems to have no supply {self.supply}. Check Supply. {error}"
            ) from error
        self._ping()
        self._channel.note_connected()

    def _is_same_unit(self) -> bool:
        """No other controller can take over a TCP connection, and Ethernet has no time to ask."""
        return self._channel.is_telnet or super()._is_same_unit()
