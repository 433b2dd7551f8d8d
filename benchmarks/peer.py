"""The peer: the pyrometer's polled attributes in FastCS. Runs in an environment of its own.

Arguments: the instance, the port, then the periods in seconds of object, head and box.
"""

import sys
from dataclasses import dataclass

from fastcs import FastCS
from fastcs.attributes import AttributeIO, AttributeIORef, AttrR
from fastcs.connections import SerialConnection, SerialConnectionSettings
from fastcs.controllers import Controller
from fastcs.datatypes import Float
from fastcs.transports.tango.options import TangoDSROptions
from fastcs.transports.tango.transport import TangoTransport

INSTANCE, PORT, *PERIODS = sys.argv[1:]


@dataclass
class Opcode(AttributeIORef):
    code: int


class Temperatures(AttributeIO[float, Opcode]):
    connection = SerialConnection()

    async def update(self, attr: AttrR) -> None:
        reply = await self.connection.send_query(bytes([attr.io_ref.code]), 2)
        await attr.update((int.from_bytes(reply) - 1000) / 10)


def temperature(code: int) -> AttrR:
    return AttrR(Float(), io_ref=Opcode(code, update_period=float(PERIODS[code - 1])))


class Pyrometer(Controller):
    object_temperature = temperature(1)
    head_temperature = temperature(2)
    box_temperature = temperature(3)

    async def connect(self) -> None:
        await Temperatures.connection.connect(SerialConnectionSettings(PORT, 9600))
        await super().connect()


if __name__ == "__main__":
    pyrometer = Pyrometer(ios=[Temperatures()])
    pyrometer.set_path(["Pyrometer"])
    FastCS(pyrometer, [TangoTransport(TangoDSROptions(INSTANCE))]).run(interactive=False)
