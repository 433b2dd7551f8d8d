"""Save, compare and restore an instrument's settings."""

from pathlib import Path
from typing import Annotated

import typer

from device_servers.cli.targets import Properties, TargetName, opened
from device_servers.tools import snapshot
from device_servers.tools.settings import Difference, Settings

File = Annotated[Path, typer.Argument(help="The snapshot, a TOML file.")]


def save(device: TargetName, file: File, properties: Properties = None) -> None:
    """Write the instrument's settings to a file."""
    with opened(device, properties) as client:
        taken = Settings(client).snapshot()
    snapshot.save(taken, file)
    typer.echo(f"Saved {sum(map(len, taken.sections.values()))} settings to {file}.")


def diff(device: TargetName, file: File, properties: Properties = None) -> None:
    """Compare the instrument with a file. Exits with 1 if they differ."""
    saved = snapshot.load(file)
    with opened(device, properties) as client:
        differences = _compare(Settings(client), saved)
    for difference in differences:
        typer.echo(_line(difference))
    if differences:
        raise typer.Exit(1)
    typer.echo("No differences.")


def restore(
    device: TargetName,
    file: File,
    write: Annotated[bool, typer.Option("--write", help="Write the differences.")] = False,
    calibration: Annotated[
        bool, typer.Option("--calibration", help="Also restore the saved unit's calibration.")
    ] = False,
    link: Annotated[
        bool, typer.Option("--link", help="Also restore baud rate, address and the like.")
    ] = False,
    properties: Properties = None,
) -> None:
    """Show what restoring a file would write. It never moves or switches anything."""
    saved = snapshot.load(file)
    sections = ["settings"] + ["calibration"] * calibration + ["link"] * link
    with opened(device, properties) as client:
        _restore(Settings(client), saved, sections, write)


def _restore(
    settings: Settings, saved: snapshot.Snapshot, sections: list[str], write: bool
) -> None:
    differences = _compare(settings, saved)
    for each in differences:
        typer.echo(
            _line(each) + f" (left alone without --{each.section})" * (each.section not in sections)
        )
    to_write = [each for each in differences if each.section in sections]
    settings.check_ranges(to_write)
    if not to_write:
        typer.echo("Nothing to restore.")
    elif not write:
        typer.echo("Nothing was written; --write does that.")
    else:
        settings.restore(saved, sections, lambda each: typer.echo(f"Wrote {each.attribute}."))
        typer.echo("All read back as saved.")


def _compare(settings: Settings, saved: snapshot.Snapshot) -> list[Difference]:
    differences = settings.differences(saved, snapshot.SECTIONS)
    if warning := settings.model_warning(saved):
        typer.echo(f"Warning: {warning}", err=True)
    return differences


def _line(difference: Difference) -> str:
    now = "not available" if difference.now is None else difference.now
    return f"{difference.attribute}: {now} -> {difference.saved}"
