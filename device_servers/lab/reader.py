"""Reads and checks a lab's configuration file, finding every mistake in one go."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from device_servers.epics.plan import PREFIX
from device_servers.errors import ToolError, known_name
from device_servers.lab import thresholds, toml_file
from device_servers.lab.model import FORMAT, Device, Lab, Server
from device_servers.lab.ports import Unit, find_clashes
from device_servers.registry import INSTRUMENTS, SERVER_FOR_ALL
from protocols.errors import ConfigurationError
from protocols.option import Option, whole_number

_PART = r"[A-Za-z0-9_.+-]+"
_TOP_KEYS = ("format", "server", "servers", "defaults", "devices")
_DEFAULT_KEYS = ("server", "properties", "polling", "attributes")
_DEVICE_KEYS = ("class", "description", "alias", "prefix", *_DEFAULT_KEYS)
_ATTRIBUTE_KEYS = (*thresholds.KEYS, *thresholds.STATE_ALARMS)
SHORTEST_PERIOD = 5
_MOST_MISTAKES = 200
_LONGEST_DESCRIPTION = 200
CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_PERIOD = Option(whole_number(0, 86_400_000), default=0, required=True, doc="ms")
_LEVEL = Option(whole_number(0, 20), default=0, required=True, doc="Starter's level")


def read_lab(path: Path) -> Lab:
    reader = _Reader()
    lab = reader.read(toml_file.read(path))
    if reader.mistakes:
        raise ToolError(*(f"{path}: {mistake}" for mistake in reader.mistakes))
    return lab


def mistakes_in(content: dict[str, Any]) -> list[str]:
    reader = _Reader()
    reader.read(content)
    return reader.mistakes


def checked_description(value: object) -> str:
    if not isinstance(value, str):
        raise ToolError("It must be a text in quotes.")
    text = " ".join(value.split())
    if len(text) > _LONGEST_DESCRIPTION or CONTROL_CHARACTER.search(text):
        raise ToolError(f"It must be at most {_LONGEST_DESCRIPTION} printable characters.")
    return text


class _TooManyMistakesError(Exception):
    pass


class _Reader:
    def __init__(self) -> None:
        self.mistakes: list[str] = []
        self._server_spellings: dict[str, str] = {}
        self._defaults: dict[str, Device] = {}

    def read(self, content: dict[str, Any]) -> Lab:
        try:
            return self._lab(content)
        except _TooManyMistakesError:
            self.mistakes[_MOST_MISTAKES:] = ["Correct these first; the rest was not checked."]
            return Lab()

    def _lab(self, content: dict[str, Any]) -> Lab:
        top = self._table(content, "", _TOP_KEYS, "key")
        if str(top.get("format", FORMAT)) != str(FORMAT):
            self.mistakes.append(f"format: this release reads format {FORMAT}. Upgrade it.")
            return Lab()
        default_server = None
        if "server" in top:
            default_server = ""  # If it is wrong, say so once and not at each device.
            with self._at("server"):
                default_server = self._server(top["server"])
        defaults = self._table(top.get("defaults", {}), "defaults", INSTRUMENTS, "class")
        for class_name, entry in defaults.items():
            self._class_defaults(class_name, entry, default_server)
        lab, sound = Lab(), []
        for name, entry in self._named(top.get("devices", {}), "devices"):
            before = len(self.mistakes)
            if device := self._device(name, entry, default_server):
                lab.devices.append(device)
                if len(self.mistakes) == before:
                    sound.append(device)
        if not top.get("devices"):
            self.mistakes.append('There is no device. Add a table such as [devices."a/b/c"].')
        for name, entry in self._named(top.get("servers", {}), "servers"):
            lab.servers.append(self._starter_settings(name, entry))
        lab.server_names = list(self._server_spellings.values())
        self._check_aliases(lab.devices)
        self._check_ports(sound, lab.servers)
        return lab

    def _device(self, name: str, entry: object, default_server: str | None) -> Device | None:
        with self._at(name):
            _matching(name, f"{_PART}/{_PART}/{_PART}", "a device name such as lab/furnace/pump")
            if name.lower().startswith("dserver/"):
                raise ToolError("The domain dserver is Tango's own.")
        keys = self._table(entry, name, _DEVICE_KEYS, "key")
        device = Device(name, "", default_server or "")
        with self._at(f"{name}: class"):
            if "class" not in keys:
                raise ToolError(f"It is missing. Known: {', '.join(INSTRUMENTS)}.")
            known = INSTRUMENTS[known_name(str(keys["class"]), INSTRUMENTS, "class")]
            device.class_name = known.catalog.name  # A plug-in may fail to import.
        if defaults := self._defaults.get(device.class_name):
            device = replace(deepcopy(defaults), name=name)
        with self._at(f"{name}: server"):
            if "server" in keys:
                device.server = self._server(keys["server"])
            elif default_server is None and not device.server:
                raise ToolError("It is missing, here and at the top of the file.")
            executable = device.server.partition("/")[0]
            if device.class_name and executable not in ("", SERVER_FOR_ALL, device.class_name):
                raise ToolError(f"{executable} does not serve {device.class_name}.")
        with self._at(f"{name}: description"):
            device.description = checked_description(keys.get("description", ""))
        with self._at(f"{name}: alias"):
            if "alias" in keys:
                device.alias = _matching(keys["alias"], _PART, "an alias such as furnace_pump")
        with self._at(f"{name}: prefix"):
            if "prefix" in keys:
                device.prefix = _matching(keys["prefix"], PREFIX, "an EPICS prefix such as LAB:RF:")
        if not device.class_name:
            return None
        self._configure(device, keys, is_whole=True)
        return device

    def _class_defaults(self, class_name: str, entry: object, default_server: str | None) -> None:
        """They are checked once, as a device of which the real ones start as copies."""
        device = Device(f"defaults.{class_name}", class_name, default_server or "")
        keys = self._table(entry, device.name, _DEFAULT_KEYS, "key")
        with self._at(f"{device.name}: server"):
            if "server" in keys:
                device.server = self._server(keys["server"])
        with self._at(device.name):  # A plug-in may fail to import.
            self._configure(device, keys, is_whole=False)
            self._defaults[class_name] = device

    def _configure(self, device: Device, keys: dict[str, Any], *, is_whole: bool) -> None:
        self._properties(device, keys.get("properties", {}), is_whole)
        self._polling(device, keys.get("polling", {}))
        self._attributes(device, keys.get("attributes", {}))

    def _properties(self, device: Device, entry: object, is_whole: bool) -> None:
        options, place = device.catalog.properties, f"{device.name}: properties"
        given = self._table(entry, place, options, "property")
        for name, option in options.items():
            with self._at(f"{place}.{name}"):
                if name in given or (
                    is_whole and option.required and name not in device.properties
                ):
                    option.parse(given.get(name), name)
                    lines = option.as_lines(given[name])
                    if not lines or not all(line.isascii() for line in lines):
                        raise ToolError("It must be ASCII text, and not empty.")
                    device.properties[name] = lines

    def _polling(self, device: Device, entry: object) -> None:
        place, names = f"{device.name}: polling", [*device.catalog.attributes, "State", "Status"]
        for name, value in self._table(entry, place, names, "attribute").items():
            with self._at(f"{place}.{name}"):
                device.polling[name] = _PERIOD.parse(value, "The period in ms")
                if 0 < device.polling[name] < SHORTEST_PERIOD:
                    raise ToolError(f"The shortest period is {SHORTEST_PERIOD} ms; 0 is off.")

    def _attributes(self, device: Device, entry: object) -> None:
        place, exposed = f"{device.name}: attributes", device.catalog.attributes
        for name, table in self._table(entry, place, exposed, "attribute").items():
            values = device.attributes.setdefault(name, {})
            for key, value in self._table(table, f"{place}.{name}", _ATTRIBUTE_KEYS, "key").items():
                with self._at(f"{place}.{name}.{key}"):
                    if key in thresholds.STATE_ALARMS:
                        states = thresholds.as_states(exposed[name], key, value)
                        device.state_alarms.setdefault(name, {})[key] = states
                    else:
                        values[key] = thresholds.as_text(exposed[name], key, value)
            with self._at(f"{place}.{name}"):
                thresholds.check_order(values)

    def _starter_settings(self, name: str, entry: object) -> Server:
        server, keys = Server(name), self._table(entry, name, ("host", "level"), "key")
        with self._at(name):
            known = self._server_spellings
            server.name = known.get(name.lower()) or known_name(
                name, known.values(), "device in server"
            )
        with self._at(f"{name}: host"):
            if "host" in keys:
                server.host = _matching(keys["host"], _PART, "a host name")
        with self._at(f"{name}: level"):
            if "level" in keys:
                server.level = _LEVEL.parse(keys["level"], "The level")
        return server

    def _server(self, value: object) -> str:
        text = _matching(value, f"{_PART}/{_PART}", "a server such as SerialInstruments/lab")
        executable, instance = text.split("/")
        name = f"{known_name(executable, [SERVER_FOR_ALL, *INSTRUMENTS], 'executable')}/{instance}"
        return self._server_spellings.setdefault(name.lower(), name)

    def _check_aliases(self, devices: list[Device]) -> None:
        uses = Counter(device.alias.lower() for device in devices if device.alias)
        self.mistakes += [
            f"{device.name}: alias: {device.alias} is given to more than one device."
            for device in devices
            if uses[device.alias.lower()] > 1
        ]

    def _check_ports(self, devices: list[Device], servers: list[Server]) -> None:
        units = []
        for device in devices:
            with self._at(f"{device.name}: properties"):
                units.append(Unit.of(device))
        clashes = find_clashes(units, {server.name: server.host for server in servers})
        self.mistakes += [
            f"{name}: properties.Port: {text}" for name, text in islice(clashes, _MOST_MISTAKES)
        ]

    def _table(self, entry: object, place: str, names: Iterable[str], what: str) -> dict[str, Any]:
        """The entries under their proper spelling."""
        return dict(self._named(entry, place, lambda key: known_name(key, names, what)))

    def _named(
        self, entry: object, place: str, spell: Callable[[str], str] = str.strip
    ) -> list[tuple[str, Any]]:
        if not isinstance(entry, dict):
            self.mistakes.append(f"{place}: This must be a table of names and values.")
            return []
        found: dict[str, tuple[str, Any]] = {}
        for key, value in entry.items():
            with self._at(place):
                name = spell(key)
                if name.lower() in found:
                    raise ToolError(f"{name} is given twice; letter case does not count.")
                found[name.lower()] = name, value
        return list(found.values())

    @contextmanager
    def _at(self, place: str) -> Iterator[None]:
        if len(self.mistakes) > _MOST_MISTAKES:  # Finding the nearest name for each is slow.
            raise _TooManyMistakesError
        try:
            yield
        except (ToolError, ConfigurationError) as error:
            self.mistakes.append(f"{place}: {error}" if place else str(error))


def _matching(value: object, pattern: str, allowed: str) -> str:
    if not isinstance(value, str) or not re.fullmatch(pattern, value.strip()) or len(value) > 200:
        raise ToolError(f"{value!a} is not {allowed}.")
    return value.strip()
