"""`serial-tango get`, `set` and `call`."""

import functools
import json
import math
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Annotated, Any

import typer

from device_servers.cli.targets import Properties, TargetName, Yes, ask, opened, tell
from device_servers.client import pending
from device_servers.client.base import Attribute, Client, Reading
from device_servers.ending import stop_request
from device_servers.errors import ToolError, known_name
from protocols.errors import InstrumentError, NotSupportedError
from protocols.health import Condition, Health
from protocols.plain import as_text, iso_time
from protocols.typed_values import parse_arguments, parse_value

_READINGS = ("READING", "POSITION")
_RESTART_SECONDS = 30.0
"""How long we wait for a link that the action itself has cut, as a reset or Init does."""


def get(
    target: TargetName,
    attributes: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ATTRIBUTE]...", help="Default: the readings, State and Status."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    properties: Properties = None,
) -> None:
    """Print an instrument's values, with their units and quality."""
    with opened(target, properties) as instrument:
        known = instrument.attributes
        if attributes:
            names = [known_name(each, known, "attribute") for each in attributes]
            readings = instrument.read(list(dict.fromkeys(names)))
        else:
            names = [name for name, each in known.items() if each.kind in _READINGS]
            readings = instrument.read([*names, "State", "Status"])
            readings = [each for each in readings if each.reason != NotSupportedError.reason]
        (_print_json if as_json else _print_table)(instrument, readings)
        _require_read(readings)


def set_value(
    target: TargetName,
    attribute: Annotated[str, typer.Argument(metavar="ATTRIBUTE", help="The value to write.")],
    value: Annotated[
        list[str], typer.Argument(metavar="VALUE", help="Such as 500 pF, on, or a label.")
    ],
    yes: Yes = False,
    properties: Properties = None,
) -> None:
    """Write a value, wait for any move, and print the value read back."""
    _refuse_options(value)
    with opened(target, properties) as instrument:
        name = known_name(attribute, instrument.attributes, "attribute")
        known = instrument.attributes[name]
        if not known.writable:
            raise ToolError(f"{name} can only be read.")
        parsed = parse_value(" ".join(value), known.expected)
        ask(known.confirm, yes)
        _act(instrument, name, lambda: pending.write(instrument, name, parsed))
        readings = instrument.read([name])
        _print_table(instrument, readings)
        _require_read(readings, "The value was written, but not read back. ")


def call(
    target: TargetName,
    command: Annotated[str, typer.Argument(metavar="COMMAND", help="The command to run.")],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ARGUMENT]...", help="Its arguments, in their order."),
    ] = None,
    yes: Yes = False,
    properties: Properties = None,
) -> None:
    """Run a command, wait for any move or long work, and print the result."""
    _refuse_options(arguments or [])
    with opened(target, properties, command) as instrument:
        name = known_name(command, instrument.commands, "command")
        known = instrument.commands[name]
        if known.refusal:
            raise ToolError(known.refusal)
        parsed = parse_arguments(arguments or [], known.arguments)
        ask(known.confirm, yes)
        result = _act(instrument, name, lambda: pending.call(instrument, name, parsed))
        if result is None:
            condition, text = instrument.health()
            result = f"{condition.name}: {text}"
        typer.echo(as_text(result))


def _refuse_options(words: Sequence[str]) -> None:
    """Negative numbers are let through as words, and with them any misspelt option."""
    for word in words:
        if word.startswith("--"):
            raise ToolError(f"There is no option {word!a}. Try --help.")


def _act(client: Client, name: str, send: Callable[[], pending.Pending]) -> Any:
    stop, before = stop_request(), client.health()
    with _progress() as show:
        try:
            action = send()
            result = action.wait(show, stop)
        except InstrumentError as error:
            raise ToolError(f"{name}: {error.reason}: {error}") from None
        health = client.health() if action.lasts else _settled(client, before, show, stop)
    if action.warning or (health.condition is Condition.ALARM and health != before):
        tell(f"Warning: {action.warning or health.text}")
    return result


def _settled(
    client: Client, before: Health, show: Callable[[str], None], stop: threading.Event
) -> Health:
    """The health after an action that was done at once. Raises if that has left it in trouble."""
    back_by = time.monotonic() + _RESTART_SECONDS
    while (health := client.health()) != before and health.condition is Condition.UNKNOWN:
        show(health.text)
        if stop.wait(0.05) or time.monotonic() > back_by:
            raise ToolError(f"It was taken, but contact has been lost since. {health.text}")
    if health != before and health.condition is Condition.FAULT:
        raise ToolError(health.text)
    return health


@contextmanager
def _progress() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal, and otherwise a line for each new text."""
    if not sys.stderr.isatty():
        yield functools.cache(tell)
        return
    from rich.console import Console  # Slow to import, and `get` does without it.
    from rich.text import Text

    with Console(stderr=True).status("") as status:
        yield lambda text: status.update(Text(text))


def _require_read(readings: Sequence[Reading], preface: str = "") -> None:
    by_cause: dict[str, list[str]] = {}
    for each in readings:
        if each.error:
            by_cause.setdefault(each.error, []).append(each.name)
    if by_cause:
        lines = (f"{preface}{', '.join(names)}: {cause}" for cause, names in by_cause.items())
        raise ToolError(*lines)


def _print_table(client: Client, readings: Sequence[Reading]) -> None:
    texts = {each.name: _with_unit(each.value, client.attributes[each.name]) for each in readings}
    name_width = max(map(len, texts))
    width = max((len(text) for text in texts.values() if len(text) < 30), default=0)
    for each in readings:
        if not each.error:
            quality = "" if each.name in ("State", "Status") else each.quality
            typer.echo(f"{each.name:{name_width}}  {texts[each.name]:{width}}  {quality}".rstrip())


def _with_unit(value: Any, attribute: Attribute) -> str:
    if value is None:
        return "-"
    text = as_text(value)
    if isinstance(value, float) and not attribute.writable:  # What was written is shown in full.
        with suppress(TypeError, ValueError):  # A client may have set any format.
            text = (attribute.format % value).strip()
    return f"{text} {attribute.expected.unit}".rstrip()


def _print_json(client: Client, readings: Sequence[Reading]) -> None:
    found = {
        each.name: {
            "value": _finite(each.value),
            "unit": client.attributes[each.name].expected.unit,
            "quality": each.quality,
            "time": iso_time(each.time),
            **({"reason": each.reason, "error": each.error} if each.error else {}),
        }
        for each in readings
    }
    typer.echo(json.dumps(found, indent=2))


def _finite(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, list):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
