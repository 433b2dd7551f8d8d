"""`serial-tango history`."""

import json
import math
import re
import time
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Annotated

import typer

from device_servers.cli.targets import Properties, opened, tell
from device_servers.client.history import Recalled, recall
from device_servers.errors import ToolError
from protocols.plain import as_text, iso_time, local_time

_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_AGE = re.compile(rf"(\d+(?:[.,]\d+)?) *({'|'.join(_SECONDS)})")


def history(
    target: Annotated[
        str,
        typer.Argument(
            metavar="TARGET",
            help="A Tango device's name or a pattern such as 'lab/vacuum/*', pva://PREFIX for an "
            "IOC, or CLASS@PORT with no server.",
        ),
    ],
    since: Annotated[
        str | None,
        typer.Option(metavar="WHEN", help="Such as 8h, 22:00 or '2026-03-01 22:00'."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, for scripts.")] = False,
    properties: Properties = None,
) -> None:
    """Print recent changes of State, outages, writes and commands, the oldest first."""
    start = -math.inf if since is None else _time_meant(since)
    found = _recall_all(target, properties)
    recalled = {name: each for name, each in found.items() if isinstance(each, Recalled)}
    rows = [(name, e) for name, each in recalled.items() for e in each.events if e.time >= start]
    rows.sort(key=lambda row: row[1].time)
    if as_json:
        dated = [{"device": n, **e._asdict(), "time": iso_time(e.time)} for n, e in rows]
        typer.echo(json.dumps(dated, indent=2))
    else:
        width = max(map(len, found))
        for name, event in rows:
            device = f"{name:{width}}  " if _is_pattern(target) else ""
            typer.echo(as_text(f"{local_time(event.time)}  {device}{event.words}"))
    for name, each in recalled.items():
        for remark in each.remarks:
            tell(f"{name}: {remark}")
    if missing := [f"{name}: {why}" for name, why in found.items() if name not in recalled]:
        raise ToolError(*missing)


def _is_pattern(target: str) -> bool:
    return bool(re.search(r"[*?[]", target)) and not re.search("@|://", target)


def _recall_all(target: str, properties: list[str] | None) -> dict[str, Recalled | str]:
    if properties or not _is_pattern(target):
        with opened(target, properties) as instrument:
            recalled = recall(instrument.history)
        if "@" in target:
            recalled.remarks.append("With no server, the history begins with this command.")
        return {instrument.name: recalled}
    from device_servers.client.tango_histories import histories
    from device_servers.tango_db.database import open_database
    from device_servers.tango_db.inventory import devices_matching

    return histories(list(devices_matching(open_database(), target)))


def _time_meant(text: str) -> float:
    """A time of day alone means the last one that has passed."""
    text, now = text.strip(), datetime.now()
    if age := _AGE.fullmatch(text.lower()):
        return time.time() - float(age[1].replace(",", ".")) * _SECONDS[age[2]]
    for form in ("%H:%M", "%H:%M:%S"):
        with suppress(ValueError):
            today = datetime.combine(now, datetime.strptime(text, form).time())
            return (today - timedelta(days=today > now)).timestamp()
    try:
        meant = datetime.fromisoformat(text).timestamp()
    except (ValueError, OverflowError):
        raise ToolError(
            "--since takes an age in s, min, h or d, a time such as 22:00, or a date such as "
            f"'2026-03-01 22:00', not {text!a}."
        ) from None
    if meant > time.time():
        raise ToolError(f"--since {text!a} lies in the future.")
    return meant
