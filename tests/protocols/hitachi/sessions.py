"""Transcript rows for whole sessions, and drivers on simulators."""

from contextlib import contextmanager

from protocols.hitachi import Hitachi
from protocols.hitachi.simulator import HitachiSimulator
from protocols.simulation import Host
from tests.support import transcript

ACK, NAK = b"\x06", b"\x15"
OPEN, REFUSED, CLOSE = ("05", "06"), ("05", "15"), ("06", "")
AT_ONCE = 10**9
"""A baud rate at which a reply comes in one piece, however loaded the machine is."""


def block(row):
    """A row of the manual's tables as it goes on the wire: all but STX and ETX as text."""
    stx, *text, etx, checksum = row.split()
    return bytes.fromhex(stx) + "".join(text).encode() + bytes.fromhex(etx) + checksum.encode()


def framed(text):
    """For what the manual gives no sum for."""
    body = b"\x02" + text.encode() + b"\x03"
    return body + b"%02X" % (sum(body) % 256 ^ 0xFF)


def reading(request, data):
    return [OPEN, (request, ACK + framed(data)), CLOSE]


def words(first, text):
    """The reads of consecutive words of the memory."""
    return [
        row
        for n in range(len(text) // 2)
        for row in reading(
            framed(f"00FF90{first + n:02X}000000"), text[2 * n : 2 * n + 2].hex().upper() + "00"
        )
    ]


def connecting(model):
    name = model.encode() + b"\0" * (2 - len(model) % 2)
    return [CLOSE, *words(0x08, name[:2]), *words(0x08, name)]


@contextmanager
def camera_that_answers(*rows, model="KP-F30PCL", **options):
    with transcript(*connecting(model), *rows) as script:
        script.baud_rate = AT_ONCE
        with Hitachi(script.url, **options) as camera:
            yield camera


@contextmanager
def driver_on(simulator, **options):
    with Host(simulator, tcp_port=0) as host, Hitachi(host.url, **options) as camera:
        yield camera
    assert not simulator.violations


def fast(model="KP-F30PCL"):
    return HitachiSimulator(baud_rate=AT_ONCE, model=model)
