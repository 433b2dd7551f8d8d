"""Reads what a Tango database holds of one device or server."""

import json
from contextlib import suppress

import tango

from device_servers.core.polling import DEFAULTS_APPLIED, POLLED
from device_servers.errors import ToolError
from device_servers.lab import thresholds
from device_servers.lab.model import Device
from device_servers.lab.reader import CONTROL_CHARACTER, SHORTEST_PERIOD, checked_description
from device_servers.tango_db.database import unless_missing
from protocols.errors import ConfigurationError
from protocols.option import Option

DESCRIPTION = "description"
"""Tango's own device property."""


class DeviceReader:
    def __init__(self, database: tango.Database, name: str, class_name: str) -> None:
        self._database = database
        self._device = Device(name, class_name, database.get_device_info(name).ds_full_name)
        self.left_out: list[str] = []
        """What a lab's file has no key for."""
        self.records: dict[str, list[str]] = {}
        """The properties that the server keeps for itself."""

    def read(self) -> Device:
        database, device = self._database, self._device
        device.alias = _alias_of(database, device.name)
        names = list(database.get_device_property_list(device.name, "*"))
        stored = database.get_device_property(device.name, names) if names else {}
        properties = {
            name: list(lines) for name, lines in stored.items() if Option.as_lines(list(lines))
        }
        attributes = self._stored_attributes()
        with suppress(ToolError):
            device.description = checked_description(stored_description(database, device.name))
            _take(properties, DESCRIPTION)
        # A broken plug-in is among the export's mistakes, and all of its data stays unclaimed.
        with suppress(ConfigurationError):
            self._take_properties(properties)
            self._take_polling(properties)
            self._take_thresholds(attributes)
        self.left_out += [f"property {pair(*each)}" for each in properties.items()]
        self.left_out += [
            f"attribute property {pair(f'{name}.{key}', lines)}"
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
                self.records[name] = lines
                self.left_out.append(f"the server's own record {pair(name, lines)}")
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
        self.left_out += [f"polling of {pair(name, [str(ms)])}" for name, ms in periods.items()]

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


def pair(name: str, lines: list[str]) -> str:
    """On one line, whatever the database holds."""
    return f"{json.dumps(name)[1:-1]} = {json.dumps(lines[0] if len(lines) == 1 else lines)}"


def stored_description(database: tango.Database, device: str) -> str:
    """On one line, whatever the database holds."""
    lines = database.get_device_property(device, DESCRIPTION)[DESCRIPTION]
    return " ".join(CONTROL_CHARACTER.sub(" ", " ".join(lines)).split())


def stored_polling(database: tango.Database, device: str) -> tuple[dict[str, int], list[str]]:
    """The periods by attribute in lower case, and those whose default was applied."""
    stored = database.get_device_property(device, [POLLED, DEFAULTS_APPLIED])
    flat = list(stored[POLLED])
    try:
        periods = {n.lower(): int(ms) for n, ms in zip(flat[::2], flat[1::2], strict=True)}
    except ValueError:
        raise ToolError(f"{device}: its property {POLLED} is malformed.") from None
    return periods, list(stored[DEFAULTS_APPLIED])


def starter_settings(database: tango.Database, server: str) -> tuple[str, int]:
    """The host and the level."""
    # By the command: `get_server_info` fails on the blanks that stand for "unset".
    _, host, mode, level = map(str.strip, database.command_inout("DbGetServerInfo", server))
    return host, int(level or 0) if mode == "1" else 0


def is_listed_on(database: tango.Database, server: str, host: str) -> bool:
    found = unless_missing(lambda: database.get_device_info(f"dserver/{server}"))
    return bool(found) and _short(found.host) == _short(host)


def _short(host: str) -> str:
    return host.partition(".")[0].lower()
