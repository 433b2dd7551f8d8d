"""Where a client plugs in: a pty behind a stable path, or a loopback TCP port."""

import os
import shutil
import socket
import tempfile
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path

_CHUNK = 4096


class Endpoint(ABC):
    url: str
    connections = 0

    @abstractmethod
    def plug(self) -> None:
        """Create the port, unless it exists already."""

    @abstractmethod
    def unplug(self) -> None: ...

    @abstractmethod
    def hang_up(self) -> None: ...

    @abstractmethod
    def descriptors(self) -> list[int]: ...

    @abstractmethod
    def read(self, ready: list[int]) -> bytes: ...

    @abstractmethod
    def write(self, data: bytes) -> None:
        """As on a real line, bytes that nobody takes are lost."""

    def client_format(self) -> tuple[int, int] | None:
        """The baud rate and stop bits that the client has set, where that shows."""
        return None

    def close(self) -> None:
        self.unplug()


class PtyEndpoint(Endpoint):
    def __init__(self) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="serial-tango-"))
        self._link = self._folder / "tty"
        self._pair: tuple[int, int] | None = None
        self.url = str(self._link)
        self.plug()

    def plug(self) -> None:
        import tty  # Not on Windows, where the TCP endpoint still works.

        if self._pair is None:
            # We keep the client's side open too, or ours would fail between clients.
            ours, theirs = self._pair = os.openpty()
            tty.setraw(theirs)
            os.set_blocking(ours, False)
            self._link.symlink_to(os.ttyname(theirs))

    def unplug(self) -> None:
        if self._pair is not None:
            self._link.unlink(missing_ok=True)
            for descriptor in self._pair:
                os.close(descriptor)
            self._pair = None

    def hang_up(self) -> None:
        self.unplug()

    def descriptors(self) -> list[int]:
        return [self._pair[0]] if self._pair else []

    def read(self, ready: list[int]) -> bytes:
        if self._pair and self._pair[0] in ready:
            with suppress(OSError):
                return os.read(self._pair[0], _CHUNK)
        return b""

    def write(self, data: bytes) -> None:
        if self._pair:
            with suppress(OSError):
                os.write(self._pair[0], data)

    def client_format(self) -> tuple[int, int] | None:
        import termios

        if self._pair is None:
            return None
        _, _, control, _, _, speed, _ = termios.tcgetattr(self._pair[0])
        rates = (9600, 115200, 19200, 38400, 57600, 4800, 2400, 1200, 600, 230400)
        rate = next((r for r in rates if getattr(termios, f"B{r}") == speed), 300)
        return rate, 2 if control & termios.CSTOPB else 1

    def close(self) -> None:
        super().close()
        shutil.rmtree(self._folder, ignore_errors=True)


class TcpEndpoint(Endpoint):
    """Serves one client at a time, as a terminal server does."""

    def __init__(self, port: int) -> None:
        self._port = port
        self._listener: socket.socket | None = None
        self._client: socket.socket | None = None
        self.plug()
        self.url = f"socket://127.0.0.1:{self._port}"

    def plug(self) -> None:
        if self._listener is None:
            self._listener = socket.create_server(("127.0.0.1", self._port))
            self._listener.setblocking(False)
            self._port = self._listener.getsockname()[1]

    def unplug(self) -> None:
        self.hang_up()
        if self._listener is not None:
            self._listener.close()
            self._listener = None

    def hang_up(self) -> None:
        if self._client is not None:
            self._client.close()
            self._client = None

    def descriptors(self) -> list[int]:
        return [each.fileno() for each in (self._client, self._listener) if each is not None]

    def read(self, ready: list[int]) -> bytes:
        if self._client is not None and self._client.fileno() in ready:
            with suppress(OSError):
                if data := self._client.recv(_CHUNK):
                    return data
            self.hang_up()
        if self._listener is not None and self._listener.fileno() in ready:
            with suppress(OSError):
                self._accept(self._listener.accept()[0])
        return b""

    def write(self, data: bytes) -> None:
        if self._client is not None:
            with suppress(OSError):
                self._client.send(data)

    def _accept(self, client: socket.socket) -> None:
        if self._client is not None:
            client.close()
            return
        self.connections += 1
        client.setblocking(False)
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client = client
