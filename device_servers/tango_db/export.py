"""What a Tango database holds of our devices, written as a lab's file."""

import functools
import json
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import tango
import tomlkit

from device_servers.core.polling import DEFAULTS_APPLIED, POLLED
from device_servers.errors import ToolError
from device_servers.lab import thresholds
from device_servers.lab.model import FORMAT, Device
from device_servers.lab.reader import SHORTEST_PERIOD, mistakes_in
from device_servers.tango_db.database import running, tango_errors, unless_missing
from device_servers.tango_db.plan import is_listed_on, starter_settings, stored_polling
from protocols.errors import ConfigurationError
from protocols.option import Option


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
            reader = _DeviceReader(database, name, class_name)
            device = reader.read()
            servers[device.server.lower()] = device.server
            add("devices", name, _table(device), reader.left_out + aliases.get(name.lower(), []))
        for server in servers.values():
            add("servers", server, *_starter_table(database, server))
    export.text = "\n".join(filter(None, parts))
    export.mistakes = mistakes_in(tomllib.loads(export.text))
    return export


class _DeviceReader:
    def __init__(self, database: tango.Database, name: str, class_name: str) -> None:
        self._database = database
        self._device = Device(name, class_name, database.get_device_info(name).ds_full_name)
        self.left_out: list[str] = []

    def read(self) -> Device:
        database, device = self._database, self._device
        device.alias = _alias_of(database, device.name)
        names = list(database.get_device_property_list(device.name, "*"))
        stored = database.get_device_property(device.name, names) if names else {}
        properties = {
            name: list(lines) for name, lines in stored.items() if Option.as_lines(list(lines))
        }
        attributes = self._stored_attributes()
        # A broken plug-in is among the export's mistakes, and all of its data stays unclaimed.
        with suppress(ConfigurationError):
            self._take_properties(properties)
            self._take_polling(properties)
            self._take_thresholds(attributes)
        self.left_out += [f"property {_pair(*each)}" for each in properties.items()]
        self.left_out += [
            f"attribute property {_pair(f'{name}.{key}', lines)}"
            for (name, key), lines in attributes.items()
        ]
        return device

    def _stored_attributes(self) -> dict[tuple[str, str], list[str]]:
        name = self._device.name
        names = list(self._database.command_inout("DbGetDeviceAttributeList", [name, "*"]))
        stored = self._database.get_device_attribute_property(name, names) if names else {}
        return {(n, key): list(lines) for n, each in stored.items() for key, lines in each.items()}

    def _take_properties(self, stored: dict[str, list[str]]) -> None:
        """Like each `_take_` function, it removes from `stored` what it has exported."""
        for name, option in self._device.catalog.options.items():
            if not (lines := _take(stored, name)):
                continue
            if option.kept:  # In a file it would bring back a state that has long passed.
                self.left_out.append(f"the server's own record {_pair(name, lines)}")
            else:
                self._device.properties[name] = Option.as_lines(lines)

    def _take_polling(self, stored: dict[str, list[str]]) -> None:
        device = self._device
        defaults = {name: each.poll_ms for name, each in device.catalog.attributes.items()}
        try:
            periods, applied = stored_polling(self._database, device.name)
        except ToolError:
            return
        _take(stored, POLLED)
        _take(stored, DEFAULTS_APPLIED)
        started = {name.lower() for name in applied}
        for name, default in (defaults | {"State": 0, "Status": 0}).items():
            if periods.get(name.lower(), SHORTEST_PERIOD) >= SHORTEST_PERIOD:
                period = periods.pop(name.lower(), 0 if name.lower() in started else default)
                if period != default:
                    device.polling[name] = period
        self.left_out += [f"polling of {_pair(name, [str(ms)])}" for name, ms in periods.items()]

    def _take_thresholds(self, stored: dict[tuple[str, str], list[str]]) -> None:
        known = {name.lower(): each for name, each in self._device.catalog.attributes.items()}
        for (name, key), lines in list(stored.items()):
            if (exposed := known.get(name.lower())) and key.lower() in thresholds.KEYS:
                with suppress(ToolError):  # Such as another threshold for each direction.
                    given = thresholds.from_stored(key, lines)
                    text = thresholds.as_text(exposed, key.lower(), given)
                    self._device.attributes.setdefault(exposed.name, {})[key.lower()] = text
                    del stored[name, key]


def _alias_of(database: tango.Database, device: str) -> str:
    try:
        return unless_missing(lambda: database.get_alias_from_device(device)) or ""
    except tango.DevFailed as error:
        if error.args[0].reason != "PyDs_PythonError":  # How pytango-db says that there is none.
            raise
        return ""


def _take(stored: dict[str, list[str]], name: str) -> list[str]:
    return next((stored.pop(key) for key in list(stored) if key.lower() == name.lower()), [])


def _pair(name: str, lines: list[str]) -> str:
    """On one line, whatever the database holds."""
    return f"{json.dumps(name)[1:-1]} = {json.dumps(lines[0] if len(lines) == 1 else lines)}"


def _attribute_aliases(database: tango.Database) -> dict[str, list[str]]:
    """A line for each, by the device's name in lower case."""
    found: dict[str, list[str]] = {}
    for alias in database.get_attribute_alias_list("*").value_string:
        target = unless_missing(functools.partial(database.get_attribute_from_alias, alias)) or ""
        device, _, attribute = target.rpartition("/")
        found.setdefault(device.lower(), []).append(f"alias of {_pair(attribute, [alias])}")
    return found


def _starter_table(database: tango.Database, server: str) -> tuple[dict[str, Any], list[str]]:
    host, level = starter_settings(database, server)
    table: dict[str, Any] = {"level": level} if level else {}
    if host and not is_listed_on(database, server, host) and not running(f"dserver/{server}"):
        # With the host in the file, `register` would move the server back to it.
        return table, [f"{_pair('host', [host])}, because {server} last ran elsewhere"]
    return ({"host": host} if host else {}) | table, []


def _table(device: Device) -> dict[str, Any]:
    properties = {
        name: _typed(lines[0]) if len(lines) == 1 else lines
        for name, lines in device.properties.items()
    }
    table = {
        "class": device.class_name,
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
