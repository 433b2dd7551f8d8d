"""`serial-tango register`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from device_servers.errors import ToolError
from device_servers.lab.reader import read_lab


def register(
    file: Annotated[Path, typer.Argument(help="The lab's TOML file, up to 1 MiB.")],
    write: Annotated[bool, typer.Option("--write", help="Apply the changes.")] = False,
    dsconfig: Annotated[
        bool, typer.Option("--dsconfig", help="Print it as dsconfig JSON; needs no database.")
    ] = False,
    prune: Annotated[
        bool, typer.Option("--prune", help="Also delete from its servers what the file lacks.")
    ] = False,
) -> None:
    """Show what a lab's file would change in the database at TANGO_HOST."""
    from device_servers.tango_db.database import open_database, tango_errors
    from device_servers.tango_db.dsconfig import as_dsconfig
    from device_servers.tango_db.plan import make_plan

    lab = read_lab(file)
    for device in lab.devices:
        for name in device.state_alarms:
            warning = f"Tango has no alarm for a flag or a choice, so {name} gets none."
            typer.echo(f"Warning: {device.name}: {warning}", err=True)
    if dsconfig:
        if write or prune:
            raise ToolError("--dsconfig only prints; it does not go with --write or --prune.")
        typer.echo(json.dumps(as_dsconfig(lab), indent=2))
        if lab.servers:
            typer.echo("dsconfig has no place for Starter hosts and levels.", err=True)
        return
    plan = make_plan(lab, open_database(), prune)
    for warning in plan.warnings:
        typer.echo(f"Warning: {warning}", err=True)
    try:
        for change in plan.changes:
            if write:
                with tango_errors(f"Stopped at {change.subject} (run again to complete it)"):
                    change.apply()
            typer.echo(f"{change.subject}: {change.text}")
        count = f"{len(plan.changes)} change{'s' * (len(plan.changes) != 1)}"
        if plan.changes:
            typer.echo(f"{count} made." if write else f"{count} to make; --write applies them.")
        if plan.leftovers:
            typer.echo("\n".join(plan.leftovers))
            typer.echo("What is not in the file stays in the database; --prune deletes it.")
        elif not plan.changes:
            typer.echo("Nothing to do.")
    finally:
        for follow_up in plan.follow_ups:
            typer.echo(f"To take effect: {follow_up}")
