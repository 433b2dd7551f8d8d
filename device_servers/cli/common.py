"""What the subcommands share."""

import functools
import sys
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from typing import ParamSpec

import typer

from device_servers.ending import FAILED
from device_servers.errors import ToolError, known_name
from device_servers.registry import BUILT_IN, INSTRUMENTS, Entry
from protocols.errors import InstrumentError

P = ParamSpec("P")


def with_plain_errors(command: Callable[P, None]) -> Callable[P, None]:
    @functools.wraps(command)
    def run(*arguments: P.args, **options: P.kwargs) -> None:
        try:
            command(*arguments, **options)
        except (ToolError, InstrumentError) as error:
            typer.echo(str(error), err=True)
            raise typer.Exit(FAILED) from None

    return run


def entry_named(class_name: str) -> Entry:
    if class_name in BUILT_IN:  # Looking for plug-ins takes time.
        return BUILT_IN[class_name]
    return INSTRUMENTS[known_name(class_name, INSTRUMENTS, "class")]


def assignments(texts: Iterable[str] | None, names: Iterable[str], what: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise ToolError(f"{text!a} is not of the form NAME=VALUE.")
        found[known_name(name, names, what)] = value
    return found


def require_extra(who_needs: str, extra: str, *modules: str) -> None:
    if not all(map(find_spec, modules)):
        install = f'{sys.executable} -m pip install "serial-tango[{extra}]"'
        raise ToolError(f"{who_needs} the {extra} extra. Install it with: {install}")
