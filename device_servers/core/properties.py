"""Device properties that the server itself writes. No device ever waits long for the database."""

import functools
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

import tango

from device_servers.core.failures import describe

Properties = dict[str, list[str]]
_RETRY_SECONDS = 1.0
_STORE_SECONDS, _LAST_CHANCE_SECONDS = 0.3, 5.0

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
    """Store them in the background, trying until the database has them, if there is one."""
    with _changed:
        if device not in _unstored and tango.Util._UseDb:
            in_background(lambda: _keep_trying(device))
        _unstored[device] = _unstored.get(device, {}) | properties


def unstored(device: str) -> Properties:
    """What the database still lacks."""
    return _unstored.get(device, {})


def await_storing(device: str) -> None:
    """Give the database a moment, or a few seconds if the server is about to end."""
    if tango.Util._UseDb and device in _unstored:
        is_ending = tango.Util.instance().is_svr_shutting_down()
        seconds = _last_chance() - time.monotonic() if is_ending else _STORE_SECONDS
        with _changed:
            _changed.wait_for(lambda: device not in _unstored, seconds)


def report_losses() -> bool:
    """At the server's end, print what it could not store. Returns whether that is a failure."""
    where = f"{database_name()} did not take it" if tango.Util._UseDb else "there is no database"
    for device, lost in _unstored.copy().items():
        text = f"{device}: {as_text(lost)} is lost, because {where}. Set it before the next start."
        print(text, file=sys.stderr, flush=True)
    return bool(_unstored and tango.Util._UseDb)


def as_text(properties: Properties) -> str:
    return ", ".join(f"{name} = {' '.join(lines)!r}" for name, lines in properties.items())


@functools.cache
def _last_chance() -> float:
    """One deadline for all devices, which Tango deletes in turn."""
    return time.monotonic() + _LAST_CHANCE_SECONDS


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
