"""The entry point. It imports only the command that is run, and no command imports Tango early."""

import importlib
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from device_servers.cli.common import with_plain_errors

_COMMANDS = {
    "demo": "demo:demo",
    "simulate": "simulate:simulate",
    "probe": "probe:probe",
    "register": "register:register",
    "status": "inventory:status",
    "history": "history:history",
    "export": "inventory:export",
    "remove": "inventory:remove",
    "example": "example:example",
    "ioc": "ioc:ioc",
    "screens": "screens:screens",
    "panel": "panel:panel",
    "run": "run:run",
    "log": "log:log",
    "get": "values:get",
    "set": "values:set_value",
    "call": "values:call",
    "settings": "settings:save,diff,restore",
}
"""The module and function of each. A group has several, and its module's docstring."""
_TAKE_NEGATIVE_NUMBERS = ("set", "call")
_STYLE: dict[str, Any] = {
    "no_args_is_help": True,
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,  # The boxed help shows each flag as if it took a <bool>.
}


class _Commands(Mapping[str, Any]):
    def __getitem__(self, name: str) -> Any:
        module_name, _, functions = _COMMANDS[name].partition(":")
        module = importlib.import_module(f"device_servers.cli.{module_name}")
        is_group = "," in functions
        made = typer.Typer(name=name, help=module.__doc__ if is_group else None, **_STYLE)
        settings = {"ignore_unknown_options": name in _TAKE_NEGATIVE_NUMBERS}
        for function in functions.split(","):
            add = made.command(function if is_group else name, context_settings=settings)
            add(with_plain_errors(getattr(module, function)))
        return typer.main.get_command(made)

    def __iter__(self) -> Iterator[str]:
        return iter(_COMMANDS)

    def __len__(self) -> int:
        return len(_COMMANDS)


class _Group(TyperGroup):
    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.commands = _Commands()  # type: ignore[assignment]


app = typer.Typer(cls=_Group, **_STYLE)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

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
