"""An instrument that knows only literal bytes, to hold a driver to its manual."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from protocols.simulation.host import Host
from protocols.simulation.simulator import Simulator

Row = tuple[bytes | str, bytes | str]
"""A request and its reply, which may be empty. Each is bytes, or text in hexadecimal."""
_LAST_REQUEST_SECONDS = 2.0


class Script(Simulator):
    url = ""

    def __init__(self, rows: tuple[Row, ...]) -> None:
        super().__init__(115200)
        self.rows: list[tuple[bytes, bytes]] = []
        self.heard = b""
        self.expect(*rows)

    def expect(self, *rows: Row) -> None:
        self.rows += [(_as_bytes(request), _as_bytes(reply)) for request, reply in rows]

    def receive(self, byte: int) -> None:
        self.heard += bytes([byte])
        if self.rows and self.heard == self.rows[0][0]:
            self.heard = b""
            if reply := self.rows.pop(0)[1]:
                self.send(reply)

    def power_on(self) -> None:
        self.heard = b""

    @property
    def progress(self) -> str:
        wanted = _shown(self.rows[0][0]) if self.rows else "nothing more"
        return f"expected {wanted}, heard {_shown(self.heard) if self.heard else 'nothing'}"


@contextmanager
def transcript(*rows: Row, tcp_port: int | None = 0) -> Iterator[Script]:
    """Yield a script with a `url`. Fails unless the driver sends exactly its requests."""
    script = Script(rows)
    with Host(script, tcp_port=tcp_port) as host:
        script.url = host.url
        try:
            yield script
        except Exception as error:
            error.add_note(script.progress)
            raise
        deadline = time.monotonic() + _LAST_REQUEST_SECONDS
        while script.rows and time.monotonic() < deadline:
            time.sleep(0.01)
        with host.operating():
            if script.rows or script.heard:
                raise AssertionError(script.progress)


def _as_bytes(data: bytes | str) -> bytes:
    return bytes.fromhex(data) if isinstance(data, str) else data


def _shown(data: bytes) -> str:
    is_text = data.isascii() and data.decode().strip().isprintable()
    return repr(data) if is_text else data.hex(" ")
