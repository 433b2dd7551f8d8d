"""Save, compare and restore an instrument's settings."""

import os
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from device_servers.cli.targets import Properties, TargetName, opened, tell
from device_servers.ending import FAILED
from device_servers.errors import ToolError
from device_servers.lab import toml_file
from device_servers.tools import snapshot
from device_servers.tools.settings import COMPARED, Difference, Settings
from protocols.errors import InstrumentError
from protocols.plain import as_text

File = Annotated[Path, typer.Argument(help="The snapshot, a TOML file, or a folder of them.")]
Targets = Annotated[
    str,
    typer.Argument(
        metavar="TARGET",
        help="A Tango device or a pattern such as 'lab/vacuum/*', pva://PREFIX, or CLASS@PORT.",
    ),
]


def save(device: Targets, file: File, properties: Properties = None) -> None:
    """Write the instrument's settings to a file, or those of several to a folder."""
    _for_each(device, file, partial(_save, properties), makes_folder=True)


def diff(device: Targets, file: File, properties: Properties = None) -> None:
    """Compare the instrument with a file, or several with a folder. Exits with 1 if they differ."""
    _for_each(device, file, partial(_diff, properties))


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
    if _is_pattern(device):
        raise ToolError("Name one device. Only save and diff take a pattern.")
    saved = snapshot.load(_file_of(device, file))
    sections = ["settings"] + ["calibration"] * calibration + ["link"] * link
    with opened(device, properties) as client:
        _restore(Settings(client), saved, sections, write)


def _is_pattern(target: str) -> bool:
    return "@" not in target and "://" not in target and any(each in target for each in "*?[")


def _file_of(device: str, path: Path) -> Path:
    return snapshot.file_in(path, device) if os.path.isdir(path) else path  # noqa: PTH112


def _for_each(
    target: str, path: Path, work: Callable[[str, Path, str], int], makes_folder: bool = False
) -> None:
    """`work` gets a device, its file and the start of its lines. Exits with the worst result."""
    if not _is_pattern(target):
        raise typer.Exit(work(target, _file_of(target, path), ""))
    from device_servers.tango_db.database import open_database
    from device_servers.tango_db.inventory import devices_matching

    devices, worst = devices_matching(open_database(), target), 0
    try:
        if makes_folder:
            path.mkdir(parents=True, exist_ok=True)
        os.scandir(path).close()
    except OSError as error:
        raise ToolError(f"A pattern needs a folder. Cannot use {path}: {error.strerror}.") from None
    for name in devices:
        try:
            worst = max(worst, work(name, snapshot.file_in(path, name), f"{name}: "))
        except (ToolError, InstrumentError) as error:
            tell("\n".join(f"{name}: {line}" for line in str(error).splitlines()))
            worst = FAILED
    raise typer.Exit(worst)


def _save(properties: list[str] | None, device: str, file: Path, start: str) -> int:
    with opened(device, properties) as client:
        settings = Settings(client)
        taken = settings.snapshot()
    for name, cause in settings.unread.items():
        tell(f"{start}Warning: {name} is not saved. {cause}")
    if is_printed := _is_standard_output(file):
        typer.echo(snapshot.as_toml(taken).encode(), nl=False)
    else:
        toml_file.write(file, snapshot.as_toml(taken))
    count = sum(map(len, taken.sections.values()))
    typer.echo(f"{start}Saved {count} settings to {file}.", err=is_printed)
    return 0


def _is_standard_output(file: Path) -> bool:
    try:
        return os.path.samestat(file.stat(), os.fstat(1))
    except OSError:
        return False


def _diff(properties: list[str] | None, device: str, file: Path, start: str) -> int:
    saved = snapshot.load(file)
    with opened(device, properties) as client:
        differences = _compare(Settings(client), saved, start)
    for line in [_line(each, snapshot.SECTIONS) for each in differences] or ["No differences."]:
        typer.echo(start + line)
    return int(bool(differences))


def _restore(
    settings: Settings, saved: snapshot.Snapshot, sections: list[str], write: bool
) -> None:
    differences = _compare(settings, saved)
    for each in differences:
        typer.echo(_line(each, sections))
    to_write = [each for each in differences if each.section in sections]
    settings.check(to_write)
    if not to_write:
        typer.echo("Nothing to restore.")
    elif write:
        settings.restore(saved, sections, lambda each: typer.echo(f"Wrote {each.attribute}."))
        typer.echo("All read back as saved.")
    elif lacking := [each.attribute for each in to_write if each.now is None]:
        raise ToolError(f"This instrument lacks {', '.join(lacking)}. Delete that from the file.")
    else:
        typer.echo("Nothing was written; --write does that.")


def _compare(settings: Settings, saved: snapshot.Snapshot, start: str = "") -> list[Difference]:
    differences = settings.differences(saved, COMPARED)
    if warning := settings.model_warning(saved):
        tell(f"{start}Warning: {warning}")
    return differences


def _line(difference: Difference, restored: Collection[str]) -> str:
    section, name, now, saved = difference
    line = as_text(f"{name}: {'not available' if now is None else now} -> {saved}")
    if section == snapshot.CONTROLS:
        return f"{line} (never restored)"
    return line + f" (left alone without --{section})" * (section not in restored)
