"""The controller's lines of text. An address of None selects the telnet dialect."""

import re
from typing import NamedTuple

from protocols.errors import InvalidValueError, NotAllowedError
from protocols.line import Parser, Scan

NOBODY = -1
"""The address of a reply whose sender is in doubt."""

_FIRMWARE_LOADER = 0x8F
_LONGEST = 160
_ARGUMENT = re.compile(r"[0-9A-Za-z.+-]{1,20}")
_HEX = rb"([0-9A-Fa-f]{2})"
_SERIAL_REPLY = re.compile(rb"%b (OK|ER) %b (?:([ -~]*) )?%b" % (_HEX, _HEX, _HEX))
_TELNET_REPLY = re.compile(rb"(OK|ER) %b(?: ([ -~]*))?" % _HEX)
_TELNET_OPTION = re.compile(rb"\xff(?:[\xfb-\xfe].|\xfa.*?\xff\xf0|[\xf0-\xf9])", re.DOTALL)
_TELNET_LINE = re.compile(rb"((?:%b|[^\r])*+)\r" % _TELNET_OPTION.pattern, re.DOTALL)


class Reply(NamedTuple):
    address: int | None
    ok: bool
    code: int
    """After ER the error code. After OK a status byte, whose meaning is not published."""
    data: str


def request(address: int | None, code: int, *arguments: str, telnet: str = "spc {}\r\n") -> bytes:
    if code == _FIRMWARE_LOADER:
        raise NotAllowedError("The firmware loader is never started from here.")
    for argument in arguments:
        if not _ARGUMENT.fullmatch(argument):
            raise InvalidValueError(f"{argument!a} cannot be one field of a command.")
    body = f"{code:02X} {','.join(arguments)}".rstrip()
    if address is None:
        return telnet.format(body).encode()
    summed = f" {address:02X} {body} ".encode()
    return b"~%b%02X\r" % (summed, sum(summed) % 256)


def serial_parser() -> Parser[Reply]:
    return Parser(_match_serial, _LONGEST)


def telnet_parser() -> Parser[Reply]:
    """A reply ends at its first CR. More line ends, prompts and options are skipped as noise."""
    return Parser(_match_telnet, _LONGEST)


def is_prompt(data: bytes) -> bool:
    """Whether this is no more than what may follow a telnet reply."""
    rest = _TELNET_OPTION.sub(b"", data).partition(b"\xff")[0].strip(b"> \r\n")
    return not rest and len(data) < _LONGEST


def _match_serial(data: bytes) -> tuple[Reply, int] | Scan:
    if data[0] not in b"0123456789ABCDEFabcdef":
        return Scan.NOISE
    line, end, _ = data.partition(b"\r")
    if not end:
        return Scan.INCOMPLETE
    if _SERIAL_REPLY.fullmatch(line[1:]):
        # A 0 inserted after the address 01 leaves a sound reply from address 10.
        return Reply(NOBODY, ok=False, code=0, data=""), len(line + end)
    # Only NUL could be inserted or lost without changing the sum, and it is not printable.
    found = _SERIAL_REPLY.fullmatch(line)
    if not found or sum(line[:-2]) % 256 != int(found[5], 16):
        return Scan.NOISE
    return _reply(int(found[1], 16), found[2], found[3], found[4]), len(line + end)


def _match_telnet(data: bytes) -> tuple[Reply, int] | Scan:
    if data[0] not in b"OE":
        return Scan.NOISE
    if not (line := _TELNET_LINE.match(data)):
        return Scan.INCOMPLETE
    found = _TELNET_REPLY.fullmatch(_TELNET_OPTION.sub(b"", line[1]))
    if not found:
        return Scan.NOISE
    return _reply(None, found[1], found[2], found[3]), line.end()


def _reply(address: int | None, outcome: bytes, code: bytes, data: bytes | None) -> Reply:
    return Reply(address, outcome == b"OK", int(code, 16), (data or b"").decode().strip())
