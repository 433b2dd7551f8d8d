"""Device properties that the server itself writes. No device ever waits long for the database."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

import tango

from device_servers.core.failures import describe

Properties = dict[str, list[str]]
_RETRY_SECONDS = 1.0

_unstored: dict[str, Properties] = {}
"""By device. It outlives Init and DevRestart, which must not forget what it holds."""
_changed = threading.Condition()


def store_properties(device: str, properties: Properties) -> None:
    """An empty list deletes one. Without a database it does nothing."""
    if not tango.Util._UseDb:
        return
    database = tango.Util.instance().get_database()
    for name, lines in properties.items():
        if lines:
            database.put_device_property(device, {name: lines})
        else:
            database.delete_device_property(device, [name])


def store_soon(device: str, properties: Properties) -> None:
    """Store them in the background, trying until the database has them."""
    with _changed:
        if device not in _unstored:
            in_background(lambda: _keep_trying(device))
        _unstored[device] = _unstored.get(device, {}) | properties


def unstored(device: str, *, wait: float = 0.0) -> Properties:
    """What the database still lacks, after waiting up to `wait` seconds for it to be stored."""
    with _changed:
        _changed.wait_for(lambda: device not in _unstored, wait)
        return _unstored.get(device, {})


def database_trouble(device: str, seconds: float) -> str:
    """Why the database cannot give a device's properties within `seconds`, if it cannot."""
    answers: list[str] = []

    def ask() -> None:
        try:
            tango.Util.instance().get_database().get_device_property(device, ["Port"])
            answers.append("")
        except tango.DevFailed as error:
            answers.append(" ".join(describe(error).split()))

    in_background(ask).join(seconds)
    return answers[0] if answers else f"It gave no answer within {seconds:g} s."


def database_name() -> str:
    return f"the Tango database at {tango.ApiUtil.get_env_var('TANGO_HOST')}"


def _keep_trying(device: str) -> None:
    while True:
        wanted = unstored(device)
        with suppress(tango.DevFailed):
            store_properties(device, wanted)
            with _changed:
                if _unstored[device] is wanted:
                    del _unstored[device]
                    _changed.notify_all()
                    return
            continue
        time.sleep(_RETRY_SECONDS)


def in_background(work: Callable[[], None]) -> threading.Thread:
    def run() -> None:
        with tango.EnsureOmniThread():
            work()

    thread = threading.Thread(target=run, name="database", daemon=True)
    thread.start()
    return thread
