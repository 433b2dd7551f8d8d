"""What the subcommands share."""

import functools
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from typing import Annotated, ParamSpec

import typer

from device_servers.facility.errors import FacilityError, known_name
from device_servers.registry import INSTRUMENTS, Entry
from protocols.errors import InstrumentError

P = ParamSpec("P")
FAILED = 2

ClassName = Annotated[str, typer.Argument(metavar="CLASS", help=", ".join(INSTRUMENTS))]


def with_plain_errors(command: Callable[P, None]) -> Callable[P, None]:
    @functools.wraps(command)
    def run(*arguments: P.args, **options: P.kwargs) -> None:
        try:
            command(*arguments, **options)
        except (FacilityError, InstrumentError) as error:
            typer.echo(str(error), err=True)
            raise typer.Exit(FAILED) from None

    return run


def entry_named(class_name: str) -> Entry:
    return INSTRUMENTS[known_name(class_name, INSTRUMENTS, "class")]


def assignments(texts: Iterable[str] | None, names: Iterable[str], what: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise FacilityError(f"{text!a} is not of the form NAME=VALUE.")
        found[known_name(name, names, what)] = value
    return found


def stop_request() -> threading.Event:
    """Set by Ctrl-C and the like, which then cannot interrupt the clean-up."""
    stop = threading.Event()
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        if hasattr(signal, name):
            # From a thread: the handler may have interrupted a holder of the event's lock.
            signal.signal(
                getattr(signal, name), lambda *_: threading.Thread(target=stop.set).start()
            )
    return stop


def require_extra(who_needs: str, extra: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        install = f'{sys.executable} -m pip install "serial-tango[{extra}]"'
        raise FacilityError(f"{who_needs} the {extra} extra. Install it with: {install}")
