"""A pyrometer that shares no code with our simulators, and so none of their delays.

It prints the name of its pty, and answers reads at the baud rate that is its argument.
"""

import os
import sys
import time
import tty

_LATENCY = 0.0005
_WORDS = {0x01: 4500, 0x02: 1315, 0x03: 1362, 0x81: 4500, 0x04: 970, 0x0F: 2028, 0x27: 0x8000}
_WORDS |= dict.fromkeys((0x05, 0x0A, 0x0B, 0x0C, 0x0D, 0x14, 0x18, 0x19, 0x1E, 0x26), 1000)
_WORDS |= dict.fromkeys((0x06, 0x07, 0x08, 0x11, 0x12, 0x22), 0)
_ANSWERS = {opcode: value.to_bytes(2) for opcode, value in _WORDS.items()}
_ANSWERS |= dict.fromkeys((0x1A, 0x1B, 0x1C, 0x1D, 0x25, 0x41, 0x43), b"\0")
_ANSWERS |= dict.fromkeys((0x09, 0x13, 0x15, 0x2D), b"\1")
_ANSWERS |= {0x0E: b"\x3d\xcc\x5d", 0x45: b"\0\x16\x01\xf4\x29\xfe", 0x50: b"\x10\0\0\0"}
_TABLES = {0x23: b"\x03\xc0", 0x24: b"\x05\x9a\x70", 0x28: b"\x80"}
"""These reads have a selector, which the answer repeats."""


def serve(baud_rate: int) -> None:
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    print(os.ttyname(theirs), flush=True)
    while request := os.read(ours, 1):
        answer = _ANSWERS.get(request[0], b"")
        if entry := _TABLES.get(request[0]):
            request += os.read(ours, 1)
            answer = request[1:] + entry
        time.sleep(_LATENCY + 10 * len(request + answer) / baud_rate)
        os.write(ours, answer)


if __name__ == "__main__":
    serve(int(sys.argv[1]))
