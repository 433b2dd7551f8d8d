"""How the simulated controller receives commands and wraps its replies, in each dialect."""

import re
from typing import NamedTuple

_LONGEST = 128
_IAC, _SUBNEGOTIATION, _SUBNEGOTIATION_END = 0xFF, 0xFA, 0xF0


class Request(NamedTuple):
    code: str = ""
    arguments: tuple[str, ...] = ()
    error: str = ""
    """The error code of a packet that cannot be run."""


def _request(text: bytes) -> Request:
    found = re.fullmatch(rb"([0-9A-Fa-f]{2})(?: ([!-~][ -~]*))?", text)
    if not found:
        return Request(error="01")
    fields = found[2].decode().split(",") if found[2] else []
    return Request(found[1].decode().upper(), tuple(field.strip() for field in fields))


class SerialPort:
    greeting = b""
    interfaces = (0, 1, 2, 3, 5)

    def __init__(self) -> None:
        self._packet: bytearray | None = None

    def receive(self, byte: int, address: int) -> Request | None:
        if byte == ord("~"):
            self._packet = bytearray()
        elif self._packet is None or len(self._packet) > _LONGEST:
            self._packet = None
        elif byte != ord("\r"):
            self._packet.append(byte)
        else:
            packet, self._packet = bytes(self._packet), None
            if packet.upper().startswith(b" %02X " % address):
                if packet[-3:].upper() not in (b" 00", b" %02X" % (sum(packet[:-2]) % 256)):
                    return Request(error="03")
                return _request(packet[4:-3].rstrip())
        return None

    def wrap(self, text: str, address: int) -> bytes:
        summed = f"{address:02X} {text} ".encode()
        return summed + b"%02X\r" % (sum(summed) % 256)


class TelnetPort:
    greeting = b">"
    interfaces = (4,)
    prefixes: tuple[bytes, ...] = (b"spc ",)

    def __init__(self) -> None:
        self._line = bytearray()
        self._option = bytearray()

    def receive(self, byte: int, address: int) -> Request | None:
        if self._option or byte == _IAC:
            self._skip_option(byte)
        elif byte == ord("\r"):
            line, self._line = bytes(self._line), bytearray()
            if line:
                return (
                    _request(line[4:].rstrip())
                    if line.startswith(self.prefixes)
                    else Request(error="01")
                )
        elif byte not in b"\n\0" and len(self._line) < _LONGEST:
            self._line.append(byte)
        return None

    def wrap(self, text: str, address: int) -> bytes:
        return text.encode() + b"\r\r\n>"

    def _skip_option(self, byte: int) -> None:
        option = self._option
        option.append(byte)
        if len(option) < 2:
            return
        if option[1] == _SUBNEGOTIATION:
            ended = option.endswith(bytes([_IAC, _SUBNEGOTIATION_END])) or len(option) > _LONGEST
        else:
            ended = len(option) == 3 or not _SUBNEGOTIATION < option[1] < _IAC
        if ended:
            option.clear()
