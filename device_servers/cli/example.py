"""`serial-tango example`."""

from pathlib import Path
from typing import Annotated

import typer

from device_servers.errors import known_name


def example(
    name: Annotated[str | None, typer.Argument(help="Default: list the names.")] = None,
) -> None:
    """Print an example file for deployment: a lab's file, a systemd unit or udev rules."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "deploy"  # A wheel has it here, and a checkout beside the package.
    if not folder.is_dir():
        folder = package.parent / "deploy"
    names = sorted(each.name for each in folder.iterdir())
    if name is None:
        typer.echo("\n".join(names))
    else:
        typer.echo((folder / known_name(name, names, "example")).read_bytes(), nl=False)
