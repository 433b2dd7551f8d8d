"""`serial-tango status`, `export` and `remove`."""

from typing import TYPE_CHECKING, Annotated

import typer

from device_servers.cli.targets import tell
from device_servers.errors import ToolError, nearest_name

if TYPE_CHECKING:
    from device_servers.tango_db.export import Export

Pattern = Annotated[
    str, typer.Argument(metavar="[PATTERN]", help="Such as 'lab/furnace/*'.", show_default=False)
]
_HEADINGS = {
    "device": "Device",
    "description": "Description",
    "state": "State",
    "held": "For",
    "reading": "Reading",
    "line_load": "Line load",
    "status": "Status",
}


def status(pattern: Pattern = "*") -> None:
    """List our devices at TANGO_HOST. Exits with 1 if any is in FAULT or UNKNOWN."""
    from device_servers.tango_db.database import open_database
    from device_servers.tango_db.inventory import devices_matching
    from device_servers.tango_db.status import survey

    database = open_database()
    rows = survey(database, devices_matching(database, pattern))
    keys = [k for k in _HEADINGS if k != "description" or any(row.description for row in rows)]
    table = [[line[key] or "-" for key in keys] for line in (_HEADINGS, *map(vars, rows))]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        typer.echo("  ".join(map(str.ljust, line, widths)).rstrip())
    if any(row.state in ("FAULT", "UNKNOWN") for row in rows):
        raise typer.Exit(1)


def export(pattern: Pattern = "*") -> None:
    """Print our devices at TANGO_HOST as a lab's file. Exits with 1 if register would refuse it."""
    from device_servers.tango_db.database import open_database
    from device_servers.tango_db.export import export_devices
    from device_servers.tango_db.inventory import devices_matching

    database = open_database()
    exported = export_devices(database, devices_matching(database, pattern))
    _print(exported)
    if exported.mistakes:
        raise typer.Exit(1)


def remove(
    device: Annotated[str, typer.Argument(help="A device's name or alias.")],
    write: Annotated[bool, typer.Option("--write", help="Remove it.")] = False,
) -> None:
    """Show what removing a device would delete, as a lab's file that brings it back."""
    from device_servers.tango_db.database import open_database, tango_errors, unless_missing
    from device_servers.tango_db.export import export_devices
    from device_servers.tango_db.inventory import devices_matching

    database = open_database()
    ours = devices_matching(database, "*")
    with tango_errors("Cannot read the database"):
        by_lower = {name.lower(): name for name in ours}
        if not (name := by_lower.get(device.lower())) and "*" not in device:
            owner = unless_missing(lambda: database.get_device_from_alias(device))
            name = by_lower.get((owner or "").lower())
        if not name:
            advice = f" Did you mean {near}?" if (near := nearest_name(device, ours)) else ""
            raise ToolError(f"{device!a} is not one of our devices.{advice}")
        info = database.get_device_info(name)
        classes = list(database.get_device_class_list(info.ds_full_name).value_string)[1::2]
    _print(export_devices(database, {name: ours[name]}))
    if not write:
        tell(f"Nothing was removed; --write removes {name} and all that is shown of it.")
        return
    with tango_errors(f"Cannot remove {name}"):
        database.delete_device(name)
    tell(f"Removed {name}. To bring it back, save the text above and register it.")
    if sum(each.lower() != "dserver" for each in classes) == 1:
        tell(f"{info.ds_full_name} has no device left. The server itself stays registered.")
    if info.exported:
        tell(f"To take effect: Restart {info.ds_full_name}. Until then the device keeps its port.")


def _print(exported: "Export") -> None:
    typer.echo(exported.text, nl=False)
    for each in exported.left_out:
        tell(f"Warning: The file has this only as a comment: {each}")
    for each in exported.mistakes:
        tell(f"Warning: Correct this before you register the file: {each}")
