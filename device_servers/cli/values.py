"""`serial-tango get`, `set` and `call`."""

import json
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from device_servers.cli.targets import Properties, TargetName, Yes, ask, opened, tell
from device_servers.ending import stop_request
from device_servers.facility.errors import FacilityError, known_name
from device_servers.facility.target.following import follow
from device_servers.facility.target.interface import Attribute, Reading, Target, iso_time
from device_servers.facility.target.rows import as_text
from protocols.errors import NotSupportedError
from protocols.health import Condition
from protocols.typed_values import parse_arguments, parse_value

TAKES_NEGATIVE_NUMBERS = {"ignore_unknown_options": True}
_READINGS = ("READING", "POSITION")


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
            raise FacilityError(f"{name} can only be read.")
        parsed = parse_value(" ".join(value), known.expected)
        ask(known.confirm, yes)
        _act(instrument, lambda: instrument.write(name, parsed), moves=known.kind == "POSITION")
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
    with opened(target, properties) as instrument:
        name = known_name(command, instrument.commands, "command")
        known = instrument.commands[name]
        if known.refusal:
            raise FacilityError(known.refusal)
        parsed = parse_arguments(arguments or [], known.arguments)
        ask(known.confirm, yes)
        if known.acts or known.in_steps:
            result = _act(instrument, lambda: instrument.call(name, parsed), steps=known.in_steps)
        else:
            result = instrument.call(name, parsed)
        if result is None:
            condition, text = instrument.health()
            result = f"{condition.name}: {text}"
        typer.echo(as_text(result))


def _refuse_options(words: Sequence[str]) -> None:
    """Negative numbers are let through as words, and with them any misspelt option."""
    for word in words:
        if word.startswith("--"):
            raise FacilityError(f"There is no option {word!a}. Try --help.")


def _act(
    target: Target, action: Callable[[], Any], *, moves: bool = False, steps: bool = False
) -> Any:
    stop, console, shown = stop_request(), Console(stderr=True), {""}
    before = None if moves or steps else target.health()
    result = action()
    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("")

        def show(text: str) -> None:
            bar.update(task, description=text)
            if not console.is_terminal and text not in shown:
                shown.add(text)
                tell(text)

        health = follow(target, before, show, stop, in_steps=steps)
    if health.condition is Condition.ALARM:
        tell(f"Warning: {health.text}")
    return result


def _require_read(readings: Sequence[Reading], preface: str = "") -> None:
    by_cause: dict[str, list[str]] = {}
    for each in readings:
        if each.error:
            by_cause.setdefault(each.error, []).append(each.name)
    if by_cause:
        lines = (f"{preface}{', '.join(names)}: {cause}" for cause, names in by_cause.items())
        raise FacilityError(*lines)


def _print_table(target: Target, readings: Sequence[Reading]) -> None:
    texts = {each.name: _with_unit(each.value, target.attributes[each.name]) for each in readings}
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


def _print_json(target: Target, readings: Sequence[Reading]) -> None:
    found = {
        each.name: {
            "value": _finite(each.value),
            "unit": target.attributes[each.name].expected.unit,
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
