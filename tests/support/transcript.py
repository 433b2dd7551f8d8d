"""An instrument that knows only literal bytes."""

from contextlib import contextmanager

from protocols.simulation import Host, Simulator
from tests.support.clients import wait_until
from tests.support.lines import forget_idle_lines


def _as_bytes(data):
    return bytes.fromhex(data) if isinstance(data, str) else data


class Script(Simulator):
    def __init__(self, rows):
        super().__init__(115200)
        self.rows = []
        self.heard = b""
        self.expect(*rows)

    def expect(self, *rows):
        """Add (request, reply) rows, each in hex text or bytes. A reply may be empty."""
        self.rows += [(_as_bytes(request), _as_bytes(reply)) for request, reply in rows]

    def receive(self, byte):
        self.heard += bytes([byte])
        if self.rows and self.heard == self.rows[0][0]:
            self.heard = b""
            if reply := self.rows.pop(0)[1]:
                self.send(reply)

    def power_on(self):
        self.heard = b""


@contextmanager
def transcript(*rows, tcp_port=0):
    """Yield a script with a `url`. Fails unless the driver sends exactly its requests."""
    forget_idle_lines()
    script = Script(rows)
    with Host(script, tcp_port=tcp_port) as host:
        script.url = host.url

        def progress():
            wanted = script.rows[0][0].hex(" ") if script.rows else "nothing more"
            return f"expected {wanted}, heard {script.heard.hex(' ') or 'nothing'}"

        try:
            yield script
        except Exception as error:
            error.add_note(progress())
            raise
        wait_until(lambda: not script.rows, 2, progress)
        with host.operating():
            assert not script.heard, progress()
