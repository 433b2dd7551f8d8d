"""What the drivers of all DIGITEL controllers share."""

from typing import TypeVar

from protocols.digitel.channel import Channel
from protocols.digitel.registers import Setting
from protocols.digitel.setpoint import Relay
from protocols.digitel.status import Supply
from protocols.driver import Driver, timeout_option
from protocols.health import Health
from protocols.line import Wire
from protocols.option import Option, one_of, whole_number
from protocols.parameter import Parameter

T = TypeVar("T")

ADDRESSES = (0, 255)
RELAY_MAY_SWITCH = "The setpoint relay may switch at once. Go on?"


class Controller(Driver):
    bus_addresses = range(256)
    tries = 4  # On a noisy line three in a row fail now and then, which would end the link.
    resync_drops_late_replies = True
    replies_name_sender = True

    timeout = timeout_option(0.6)
    address = Option(
        whole_number(*ADDRESSES), default=5, doc="The controller's address, in the serial dialect"
    )
    dialect = Option(
        one_of(("serial", "telnet")),
        default="serial",
        doc="serial for the serial port, also through a terminal server; telnet for the "
        "controller's own Ethernet port",
    )

    _channel: Channel
    _supply: Supply
    _relay: Relay

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        settings = self.link.settings
        settings.protocol = "Digitel"  # All models can share a bus.
        if self.dialect == "telnet":  # One unit per port, which a late reply could fool.
            settings.address, settings.replies_name_sender = None, False
            settings.protocol += " over telnet"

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
        with self._writing:
            super().write(parameter, value)
            wanted = codec.decode(codec.encode(parameter.checked(self, value)))
            self._channel.read_back(
                lambda: codec.decode(register.read(self._channel)),
                lambda found: found == wanted,
                lambda found: f"the {parameter.name.replace('_', ' ')} is {found}, not {wanted}.",
            )

    def _configure_setpoint(self, on: float, off: float) -> None:
        self.require_write_access()
        declared = self.declared(Parameter)
        on = declared["setpoint_on"].checked(self, on)
        off = declared["setpoint_off"].checked(self, off)
        with self._writing:
            self._relay.change(on=on, off=off)

    def _ping(self) -> None:
        self._supply.check(trust_status=False)

    def _resync(self, wire: Wire) -> None:
        self._channel.resync(wire)
