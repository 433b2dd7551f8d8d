"""One of a controller's eight setpoints, any of which can follow any supply."""

from protocols.digitel.qpc.channel import SupplyChannel
from protocols.digitel.registers import EXPONENTIAL
from protocols.digitel.setpoint import Fields, Relay, Setpoint
from protocols.errors import InvalidValueError, NotSupportedError

LIMITS = (1e-11, 1.34e-4)
"""From 1E-11 to 1E-4, in mbar or in Torr."""

_READ, _WRITE, _WITH_FUNCTION = 0x3C, 0x3D, 0x3B
_ON_PRESSURE = "1"
_LEAST_RATIO = 1.2
_REST = rf"0?(?P<supply>\d), ?(?P<on>{EXPONENTIAL}), ?(?P<off>{EXPONENTIAL}), ?(?P<out>[01]|ON|OFF)"


class NumberedRelay(Relay):
    """It refuses to read or change a setpoint that does not follow our supply's pressure."""

    _channel: SupplyChannel

    def __init__(self, channel: SupplyChannel, number: int) -> None:
        super().__init__(channel)
        self._number = str(number)

    def _ask(self) -> Fields:
        channel, number = self._channel, self._number
        if channel.model.has_setpoint_functions:
            found = channel.read(_WITH_FUNCTION, rf"0?{number}, ?0?(\d), ?{_REST}", number)
            is_on_pressure = found[1] == _ON_PRESSURE
        else:
            found, is_on_pressure = channel.read(_READ, rf"0?{number}, ?{_REST}", number), True
        followed = int(found["supply"]) if is_on_pressure else 0
        if followed != channel.supply:
            whose = f"supply {followed}" if 0 < followed <= channel.model.supplies else "no supply"
            raise NotSupportedError(
                f"Setpoint {number} follows the pressure of {whose}. Assign it to supply "
                f"{channel.supply} at the front panel, or change the property Setpoint."
            )
        return Fields(found["on"], found["off"], True, found["out"].upper() in ("1", "ON"))

    def _send(self, wanted: Setpoint) -> None:
        # The controller would raise the off pressure without saying so.
        if float(wanted.off_text) < float(f"{_LEAST_RATIO * float(wanted.on_text):.1E}"):
            raise InvalidValueError(
                f"The setpoint's off pressure, {wanted.off:.2e} mbar, must be at least "
                f"{_LEAST_RATIO} times its on pressure, {wanted.on:.2e} mbar."
            )
        fields = str(self._channel.supply), wanted.on_text, wanted.off_text
        if self._channel.model.has_setpoint_functions:
            self._channel.command(_WITH_FUNCTION, self._number, _ON_PRESSURE, *fields)
        else:
            self._channel.command(_WRITE, self._number, *fields)
