"""`serial-tango screens`."""

from pathlib import Path
from typing import Annotated

import typer

from device_servers.epics.screens import screens_of
from device_servers.errors import ToolError
from device_servers.lab.ioc import plan_ioc
from device_servers.lab.reader import read_lab


def screens(
    file: Annotated[Path, typer.Argument(help="The lab's TOML file.")],
    folder: Annotated[Path, typer.Argument(help="Screens of the same names in it are replaced.")],
) -> None:
    """Write a Phoebus screen for each device of an IOC, and an index."""
    made = screens_of(plan_ioc(read_lab(file)))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in made.items():
            (folder / name).write_bytes(content)
            typer.echo(folder / name)
    except OSError as error:
        raise ToolError(f"Cannot write {error.filename or folder}: {error.strerror}.") from None
