"""What a Tango database holds of our devices, written as a lab's file."""

import functools
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import tango
import tomlkit

from device_servers.lab.model import FORMAT, Device
from device_servers.lab.reader import mistakes_in
from device_servers.tango_db.database import running, tango_errors, unless_missing
from device_servers.tango_db.stored import DeviceReader, is_listed_on, pair, starter_settings


@dataclass
class Export:
    text: str = ""
    left_out: list[str] = field(default_factory=list)
    """What the file has no key for. Each is also a comment in `text`."""
    mistakes: list[str] = field(default_factory=list)
    """Why `register` would refuse `text`."""


def export_devices(database: tango.Database, classes: Mapping[str, str]) -> Export:
    """`classes` gives the class of each device to export, by the device's name. Reads only."""
    export, parts, servers = Export(), [f"format = {FORMAT}\n"], {}

    def add(section: str, name: str, table: dict[str, Any], left_out: list[str]) -> None:
        export.left_out += [f"{name}: {each}" for each in left_out]
        comments = "".join(f"# Not exported: {each}\n" for each in left_out)
        parts.append(tomlkit.dumps({section: {name: table}}) * bool(table) + comments)

    with tango_errors("Cannot read the database"):
        aliases = _attribute_aliases(database)
        for name, class_name in classes.items():
            reader = DeviceReader(database, name, class_name)
            device = reader.read()
            servers[device.server.lower()] = device.server
            add("devices", name, _table(device), reader.left_out + aliases.get(name.lower(), []))
        for server in servers.values():
            add("servers", server, *_starter_table(database, server))
    export.text = "\n".join(filter(None, parts))
    export.mistakes = mistakes_in(tomllib.loads(export.text))
    return export


def _attribute_aliases(database: tango.Database) -> dict[str, list[str]]:
    """A line for each, by the device's name in lower case."""
    found: dict[str, list[str]] = {}
    for alias in database.get_attribute_alias_list("*").value_string:
        target = unless_missing(functools.partial(database.get_attribute_from_alias, alias)) or ""
        device, _, attribute = target.rpartition("/")
        found.setdefault(device.lower(), []).append(f"alias of {pair(attribute, [alias])}")
    return found


def _starter_table(database: tango.Database, server: str) -> tuple[dict[str, Any], list[str]]:
    host, level = starter_settings(database, server)
    table: dict[str, Any] = {"level": level} if level else {}
    if host and not is_listed_on(database, server, host) and not running(f"dserver/{server}"):
        # With the host in the file, `register` would move the server back to it.
        return table, [f"{pair('host', [host])}, because {server} last ran elsewhere"]
    return ({"host": host} if host else {}) | table, []


def _table(device: Device) -> dict[str, Any]:
    properties = {
        name: _typed(lines[0]) if len(lines) == 1 else lines
        for name, lines in device.properties.items()
    }
    table = {
        "class": device.class_name,
        "description": device.description,
        "server": device.server,
        "alias": device.alias,
        "properties": _inline(properties),
        "polling": _inline(device.polling),
        "attributes": {
            name: _inline({key: _typed(text) for key, text in sorted(values.items())})
            for name, values in sorted(device.attributes.items())
        },
    }
    return {key: value for key, value in table.items() if value}


def _inline(values: Mapping[str, Any]) -> Any:
    table = tomlkit.inline_table()
    table.update(values)
    return table


def _typed(text: str) -> object:
    """A number, if it would be registered as the same text."""
    for kind in (int, float):
        with suppress(ValueError):
            if str(kind(text)) == text:
                return kind(text)
    return text
