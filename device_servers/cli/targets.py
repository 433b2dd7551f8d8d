"""What the commands for one instrument share: TARGET, its properties, and questions."""

import shlex
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated

import typer

from device_servers.cli.common import assignments, entry_named
from device_servers.facility.bench import Wanted
from device_servers.facility.errors import FacilityError
from device_servers.facility.target.direct import DirectTarget
from device_servers.facility.target.interface import Target
from device_servers.facility.target.served import ServedTarget
from protocols.health import Condition

TargetName = Annotated[
    str,
    typer.Argument(
        metavar="TARGET", help="A Tango device's name, or CLASS@PORT, which needs no server."
    ),
]
Properties = Annotated[
    list[str] | None,
    typer.Option("--property", metavar="NAME=VALUE", help="For CLASS@PORT, such as Address=5."),
]
Yes = Annotated[bool, typer.Option("--yes", help="Answer any question with yes.")]


def wanted_by(text: str, properties: Sequence[str] | None = None) -> Wanted:
    class_name, at, port = text.partition("@")
    if not at:
        raise FacilityError(f"{text!a} is not of the form CLASS@PORT.")
    entry = entry_named(class_name)
    given = assignments(properties, entry.device_class.catalog().options, "property")
    if "Port" in given:
        raise FacilityError("The port stands after the @, so leave out --property Port.")
    return Wanted(entry, {"Port": port, **given})


@contextmanager
def opened(text: str, properties: Sequence[str] | None) -> Iterator[Target]:
    if "@" not in text:
        if properties:
            raise FacilityError("--property goes with CLASS@PORT. A Tango device has its own.")
        yield ServedTarget(text)
        return
    target = DirectTarget(*wanted_by(text, properties))
    try:
        target.connect()
        yield target
    finally:
        if (health := target.health()).condition is Condition.RUNNING:
            tell(f"{health.text} That ends now, because no server keeps it going.")
        target.close()
        tell_of_unstored(target.name, target.changed_properties())


def tell(text: str) -> None:
    typer.echo(text, err=True)


def tell_of_unstored(name: str, changed: Mapping[str, str]) -> None:
    for key, text in changed.items():
        option = f"--property {shlex.quote(f'{key}={text}')}"
        advice = f"add {option}" if text else f"leave out --property {key}"
        tell(f"{key} of {name} has changed, and no database keeps it. From now on, {advice}")


def ask(question: str, yes: bool) -> None:
    """Returns only if there is no question, or the answer is yes."""
    if not question or yes:
        return
    if not (sys.stdin and sys.stdin.isatty()):
        raise FacilityError(question, "There is no terminal to ask on. Add --yes to go ahead.")
    try:
        typer.confirm(question, abort=True, err=True)
    except typer.Abort:
        raise FacilityError("Nothing was done.") from None
