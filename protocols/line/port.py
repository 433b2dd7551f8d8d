"""The three kinds of port behind one small interface."""

import errno
import os
import select
import socket
import struct
import sys
import time
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any
from urllib.parse import urlsplit

import serial

from protocols.errors import NotConnectedError
from protocols.line.local_ports import describe_local_ports
from protocols.line.settings import LinkSettings

if sys.platform == "win32":
    _PORT_ERRORS: tuple[type[Exception], ...] = (OSError, ValueError)
else:
    import resource
    import termios

    _PORT_ERRORS = (OSError, ValueError, termios.error)

_CHUNK = 4096
_SELECT_LIMIT = 1024
_SHORTEST_CONNECT_SECONDS = 1.0
_CONNECT_TIMEOUTS = 3
_LONGEST_WRITE_SECONDS = 1.0


class BrokenPortError(Exception):
    """An open port failed, in whichever way its platform reports that."""


class Port(ABC):
    """An open port."""

    is_paced = True
    """Bytes arrive no faster than the baud rate that we have set."""

    def __init__(self) -> None:
        self.silent_since = time.monotonic()
        """When the last byte came or left, or may have before we opened it. `Wire` keeps it."""

    def read(self, seconds: float) -> bytes:
        """What has arrived, waiting up to `seconds` for the first byte."""
        try:
            return self._read(max(seconds, 0))
        except _PORT_ERRORS as error:
            raise BrokenPortError(error) from error

    def write(self, data: bytes) -> None:
        try:
            self._write(data)
        except _PORT_ERRORS as error:
            raise BrokenPortError(error) from error

    def configure(self, settings: LinkSettings) -> None:
        try:
            self._configure(settings)
        except _PORT_ERRORS as error:
            raise BrokenPortError(error) from error

    def drop_unsent(self) -> None:  # noqa: B027
        """Flow control must not hold a command back, and deliver it after we gave up on it."""

    def close(self) -> None:
        self.drop_unsent()
        with suppress(*_PORT_ERRORS):
            self._close()

    @abstractmethod
    def _read(self, seconds: float) -> bytes: ...

    @abstractmethod
    def _write(self, data: bytes) -> None: ...

    @abstractmethod
    def _configure(self, settings: LinkSettings) -> None: ...

    @abstractmethod
    def _close(self) -> None: ...


class _PySerialPort(Port):
    """The base of the ports that pyserial opens."""

    def __init__(self, url: str, settings: LinkSettings) -> None:
        super().__init__()
        self._format = self._format_for(settings)
        # One short timeout for good: setting it again makes RFC 2217 renegotiate.
        self._serial = serial.serial_for_url(url, timeout=0.002, exclusive=True, **self._format)

    def drop_unsent(self) -> None:
        if self._format["rtscts"]:
            with suppress(*_PORT_ERRORS):
                self._serial.reset_output_buffer()

    def _format_for(self, settings: LinkSettings) -> dict[str, Any]:
        return {
            "baudrate": settings.baud_rate,
            "bytesize": settings.data_bits,
            "parity": settings.parity[0].upper(),
            "stopbits": settings.stop_bits,
            "rtscts": settings.flow_control == "rtscts",
        }

    def _read(self, seconds: float) -> bytes:
        deadline = time.monotonic() + seconds
        while not (waiting := self._serial.in_waiting):
            if time.monotonic() >= deadline:
                return b""
            if first := self._serial.read(1):
                return first + self._read(0)
        return self._serial.read(min(waiting, _CHUNK))

    def _write(self, data: bytes) -> None:
        self._serial.write(data)

    def _configure(self, settings: LinkSettings) -> None:
        if (wanted := self._format_for(settings)) != self._format:
            self._serial.apply_settings(wanted)
            self._format = wanted

    def _close(self) -> None:
        self._serial.close()


class _WindowsPort(_PySerialPort):
    def _format_for(self, settings: LinkSettings) -> dict[str, Any]:
        """A write waits there until its bytes have left, which flow control may never allow."""
        patience = None if settings.flow_control == "none" else _LONGEST_WRITE_SECONDS
        return super()._format_for(settings) | {"write_timeout": patience}


class _Rfc2217Port(_PySerialPort):
    def __init__(self, url: str, settings: LinkSettings) -> None:
        super().__init__(url, settings)
        _abort_on_close(self._serial._socket)  # type: ignore[attr-defined]


class _PosixPort(_PySerialPort):
    """Waits on the descriptor itself, so that each read has its own exact deadline.

    Our lock does not keep `stty` or a terminal program from changing the port's settings, so
    they are checked before each exchange and after each read.
    """

    def __init__(self, url: str, settings: LinkSettings) -> None:
        self._is_pty = url.startswith("/dev/pts/")
        super().__init__(url, settings)
        self._descriptor = self._serial.fileno()
        self._poll = select.poll()
        self._poll.register(self._descriptor, select.POLLIN)
        self._adopt_settings()

    def _format_for(self, settings: LinkSettings) -> dict[str, Any]:
        """A pty carries whole bytes, and Linux refuses to give it parity or fewer bits."""
        whole_bytes = {"bytesize": 8, "parity": "N"} if self._is_pty else {}
        return super()._format_for(settings) | whole_bytes

    def _configure(self, settings: LinkSettings) -> None:
        self._restore_settings()
        if self._format_for(settings) != self._format:
            super()._configure(settings)
            self._adopt_settings()

    def _adopt_settings(self) -> None:
        """pyserial sends parity and never checks it. With the check, a bad byte is read as 00."""
        ours = termios.tcgetattr(self._descriptor)
        if self._format["parity"] != "N":
            ours[0] = ours[0] & ~termios.IGNPAR | termios.INPCK
            termios.tcsetattr(self._descriptor, termios.TCSANOW, ours)
        self._our_settings = termios.tcgetattr(self._descriptor)

    def _restore_settings(self) -> bool:
        """Returns whether they had changed. If so, the input may be damaged and is dropped."""
        if termios.tcgetattr(self._descriptor) == self._our_settings:
            return False
        termios.tcsetattr(self._descriptor, termios.TCSANOW, self._our_settings)
        termios.tcflush(self._descriptor, termios.TCIFLUSH)
        return True

    def _read(self, seconds: float) -> bytes:
        # poll() rounds up to a whole millisecond; select() does not, but takes low numbers only.
        if self._descriptor < _SELECT_LIMIT:
            is_ready = bool(select.select([self._descriptor], [], [], seconds)[0])
        else:
            is_ready = bool(self._poll.poll(seconds * 1000))
        data = os.read(self._descriptor, _CHUNK) if is_ready else b""
        if (is_ready or seconds) and self._restore_settings():
            raise OSError("another program changed its settings")
        if is_ready and not data:
            raise OSError("the device hung up, or another program reads from it")
        return data

    def _write(self, data: bytes) -> None:
        if os.write(self._descriptor, data) != len(data):
            raise OSError("the output buffer is full")


class _SocketPort(Port):
    """Raw TCP. pyserial's handler delays small writes, sleeps on close and has no keep-alive."""

    is_paced = False

    def __init__(self, url: str, timeout: float) -> None:
        super().__init__()
        parts, self._timeout = urlsplit(url), timeout
        seconds = max(_SHORTEST_CONNECT_SECONDS, _CONNECT_TIMEOUTS * timeout)
        self._socket = socket.create_connection((parts.hostname, parts.port or 0), seconds)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        _abort_on_close(self._socket)

    def _read(self, seconds: float) -> bytes:
        self._socket.settimeout(seconds)
        try:
            data = self._socket.recv(_CHUNK)
        except (TimeoutError, BlockingIOError):
            return b""
        if not data:
            raise OSError("the peer closed the connection")
        return data

    def _write(self, data: bytes) -> None:
        self._socket.settimeout(self._timeout)
        self._socket.sendall(data)

    def _configure(self, settings: LinkSettings) -> None:
        """The terminal server owns the serial settings."""

    def _close(self) -> None:
        self._socket.close()


def _abort_on_close(connection: socket.socket) -> None:
    """Otherwise the kernel would deliver a stalled command long after we gave up on it, or died."""
    linger = struct.pack("hh" if sys.platform == "win32" else "ii", 1, 0)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


def allow_many_ports() -> None:
    """Lift this process's limit on open files as far as it may. A local port takes five."""
    if sys.platform != "win32":
        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        with suppress(ValueError, OSError):  # macOS refuses its own "unlimited".
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def open_port(url: str, settings: LinkSettings) -> Port:
    """Open a port, exclusively if it is local."""
    try:
        if url.startswith("socket://"):
            return _SocketPort(url, settings.timeout)
        if url.startswith("rfc2217://"):
            return _Rfc2217Port(url, settings)
        if sys.platform == "win32":
            return _WindowsPort(url, settings)
        return _PosixPort(url, settings)
    except _PORT_ERRORS as error:
        raise NotConnectedError(f"Cannot open {url}: {_explain(error)}") from error


def _explain(error: Exception) -> str:
    # On Windows pyserial gives the cause only as text.
    is_missing = "FileNotFoundError" in str(error)
    match errno.ENOENT if is_missing else getattr(error, "errno", None):
        case errno.ENOENT:
            return (
                f"no such port. Check the adapter and the Port property. {describe_local_ports()}"
            )
        case errno.EACCES:
            return "permission denied. Add the server's user to the port's group (dialout)."
        case errno.EAGAIN | errno.EBUSY:
            return "it is in use by another program. Stop that one, or check the Port property."
        case errno.ECONNREFUSED:
            return "connection refused. Check the terminal server, and that nobody else uses it."
    return f"{error}. Check the adapter or terminal server, and the Port property."
