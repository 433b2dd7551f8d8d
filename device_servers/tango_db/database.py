"""Reaching the database and devices at TANGO_HOST, with errors of one line."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import tango

from device_servers.core.failures import describe
from device_servers.errors import ToolError
from device_servers.latin_1 import accept_latin_1

_CONNECT_SECONDS = 4.0

accept_latin_1()


def open_database() -> tango.Database:
    address = tango.ApiUtil.get_env_var("TANGO_HOST")
    if not address:
        raise ToolError("TANGO_HOST is not set. Set it to your database's host:port.")
    opened: list[tango.Database] = []

    def connect() -> None:
        try:
            opened.append(tango.Database())
        except (tango.DevFailed, RuntimeError, TypeError):
            return

    # Tango's own attempt takes far longer on a host that accepts and then says nothing.
    attempt = threading.Thread(target=connect, daemon=True)
    attempt.start()
    attempt.join(_CONNECT_SECONDS)
    if not opened:
        raise ToolError(f"No Tango database answers at TANGO_HOST={address}.")
    return opened[0]


@contextmanager
def tango_errors(doing: str) -> Iterator[None]:
    try:
        yield
    except tango.DevFailed as error:
        raise ToolError(f"{doing}: {' '.join(describe(error).split())}") from None


def unless_missing(lookup: Callable[[], Any]) -> Any:
    try:
        return lookup()
    except (tango.ConnectionFailed, tango.CommunicationFailed):
        raise
    except tango.DevFailed as error:
        if not error.args[0].reason.startswith("DB_"):
            raise
        return None


def running(name: str) -> tango.DeviceProxy | None:
    try:
        proxy = tango.DeviceProxy(name)
        proxy.ping()
    except tango.DevFailed:
        return None
    return proxy
