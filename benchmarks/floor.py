"""The floor: the barest PyTango and pyserial server that makes one exchange, with no checks."""

import sys

import serial
from tango.server import Device, attribute, device_property, run


class Floor(Device):
    Port = device_property(dtype=str)
    BaudRate = device_property(dtype=int)
    StopBits = device_property(dtype=int)
    Steps = device_property(dtype=(str,), doc="Each: bytes in hex, a colon, the reply's length")

    def init_device(self) -> None:
        super().init_device()
        self._port = serial.Serial(self.Port, self.BaudRate, stopbits=self.StopBits, timeout=1)
        steps = (step.split(":") for step in self.Steps)
        self._steps = [(bytes.fromhex(request), int(length)) for request, length in steps]

    @attribute(dtype=int)
    def ReplyLength(self) -> int:
        length = 0
        for request, count in self._steps:
            self._port.write(request)
            length += len(self._port.read(count))
        return length


if __name__ == "__main__":
    run((Floor,), ["Floor", *sys.argv[1:]])
