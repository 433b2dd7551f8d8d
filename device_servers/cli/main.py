"""The entry point."""

from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from device_servers.cli import (
    demo,
    example,
    inventory,
    ioc,
    log,
    panel,
    probe,
    register,
    run,
    settings,
    simulate,
    values,
)
from device_servers.cli.common import with_plain_errors


def _group(summary: str, *commands: Callable[..., None]) -> typer.Typer:
    group = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,  # The boxed help shows each flag as if it took a <bool>.
    )
    for command in commands:
        group.command()(with_plain_errors(command))
    return group


app = _group(
    "Tango device servers for serial instruments.",
    demo.demo,
    simulate.simulate,
    probe.probe,
    register.register,
    inventory.status,
    inventory.export,
    inventory.remove,
    example.example,
    ioc.ioc,
    panel.panel,
    run.run,
    log.log,
    values.get,
)
for _name, _command in (("set", values.set_value), ("call", values.call)):
    app.command(_name, context_settings=values.TAKES_NEGATIVE_NUMBERS)(with_plain_errors(_command))
app.add_typer(
    _group(
        "Save, compare and restore an instrument's settings.",
        settings.save,
        settings.diff,
        settings.restore,
    ),
    name="settings",
)


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(version("serial-tango"))
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Tango device servers for serial instruments."""


if __name__ == "__main__":
    app()
