"""The peer: the pyrometer in FastCS. Runs in an environment of its own.

Arguments: "tango" and the instance, or "epics" and the prefix; the port; then the periods in
seconds of object, head and box.
"""

import sys
from dataclasses import dataclass

from fastcs import FastCS
from fastcs.attributes import AttributeIO, AttributeIORef, AttrR, AttrW
from fastcs.connections import SerialConnection, SerialConnectionSettings
from fastcs.controllers import Controller
from fastcs.datatypes import Float

SYSTEM, NAME, PORT, *PERIODS = sys.argv[1:]


@dataclass
class Opcode(AttributeIORef):
    code: int


class Temperatures(AttributeIO[float, Opcode]):
    connection = SerialConnection()

    async def update(self, attr: AttrR) -> None:
        reply = await self.connection.send_query(bytes([attr.io_ref.code]), 2)
        await attr.update((int.from_bytes(reply) - 1000) / 10)

    async def send(self, attr: AttrW, value: float) -> None:
        code, (high, low) = attr.io_ref.code, round(value * 10 + 1000).to_bytes(2)
        await self.connection.send_query(bytes([code, high, low, code ^ high ^ low]), 2)


def temperature(code: int) -> AttrR:
    return AttrR(Float(), io_ref=Opcode(code, update_period=float(PERIODS[code - 1])))


class Pyrometer(Controller):
    object_temperature = temperature(1)
    head_temperature = temperature(2)
    box_temperature = temperature(3)
    alarm1_threshold = AttrW(Float(), io_ref=Opcode(0x8A))

    async def connect(self) -> None:
        await Temperatures.connection.connect(SerialConnectionSettings(PORT, 9600))
        await super().connect()


def transports() -> list[object]:
    """Each is imported only if it is used, so that the Tango peer loads nothing of EPICS."""
    if SYSTEM == "tango":
        from fastcs.transports.tango.options import TangoDSROptions
        from fastcs.transports.tango.transport import TangoTransport

        return [TangoTransport(TangoDSROptions(NAME))]
    from fastcs.transports.epics.ca.transport import EpicsCATransport
    from fastcs.transports.epics.pva.transport import EpicsPVATransport

    return [EpicsCATransport(), EpicsPVATransport()]


if __name__ == "__main__":
    pyrometer = Pyrometer(ios=[Temperatures()])
    pyrometer.set_path(["Pyrometer" if SYSTEM == "tango" else NAME])
    FastCS(pyrometer, transports()).run(interactive=False)
