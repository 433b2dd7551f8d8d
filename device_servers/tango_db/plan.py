"""What has to change for a Tango database, and its running servers, to match a lab."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import tango

from device_servers.core.polling import DEFAULTS_APPLIED, POLLED
from device_servers.errors import ToolError
from device_servers.lab import thresholds
from device_servers.lab.line_load import load_warnings
from device_servers.lab.model import Device, Lab, Server
from device_servers.registry import INSTRUMENTS
from device_servers.tango_db.clashes import check_ports
from device_servers.tango_db.database import running, tango_errors, unless_missing
from device_servers.tango_db.leftovers import devices_beyond, left_over, new_name_of
from device_servers.tango_db.stored import (
    DESCRIPTION,
    DeviceReader,
    is_listed_on,
    pair,
    starter_settings,
    stored_description,
    stored_polling,
)
from protocols.option import Option

_NO_ADDRESS = "nada"
"""What a Tango database holds as the address of a device that has never run."""
_TO_DEFAULT = "NaN"
"""Tells a running device to forget a limit or a threshold, and to take its class's."""


class Change(NamedTuple):
    subject: str
    text: str
    apply: Callable[[], object]


@dataclass
class Plan:
    """Each change stands alone, so the next run completes one that was cut short."""

    changes: list[Change] = field(default_factory=list)
    follow_ups: list[str] = field(default_factory=list)
    """What a running server needs before the changes take effect."""
    warnings: list[str] = field(default_factory=list)
    leftovers: list[str] = field(default_factory=list)
    """What the database holds and the lab lacks, unless it is pruned."""


def make_plan(lab: Lab, database: tango.Database, prune: bool = False) -> Plan:
    """Reads only. Raises ToolError with every reason for which the lab cannot be applied."""
    planner = _Planner(database, prune)
    with tango_errors("Cannot read the database"):
        for reader in devices_beyond(lab, database):
            planner.drop_device(reader, lab)
        periods = [(device, planner.add_device(device)) for device in lab.devices]
        for name in dict.fromkeys(device.server for device in lab.devices):
            planner.mend_export(name)
        for server in lab.servers:
            planner.add_server(server)
        refusals, warnings = check_ports(lab, database, prune)
    if planner.refusals or refusals:
        raise ToolError(*planner.refusals, *refusals)
    planner.plan.follow_ups = list(dict.fromkeys(planner.plan.follow_ups))
    planner.plan.warnings += warnings + load_warnings(periods)
    return planner.plan


class _Planner:
    def __init__(self, database: tango.Database, prune: bool) -> None:
        self._database, self._prune = database, prune
        self._deleted: set[str] = set()
        self._running_servers: dict[str, bool] = {}
        self.plan = Plan()
        self.refusals: list[str] = []

    def drop_device(self, reader: DeviceReader, lab: Lab) -> None:
        device, database = reader.read(), self._database
        if self._prune:
            # A renamed device is the same unit, so a position that was in doubt still is.
            if (records := reader.records) and (heir := new_name_of(device, lab, database)):
                text = f"take over {', '.join(records)} from {device.name}"
                self._change(heir, text, database.put_device_property, heir, records)
            self._deleted.add(device.name.lower())
            if self._is_running(device.server):
                self.plan.follow_ups.append(f"Restart {device.server}.")
        held = "".join(f", {pair(*each)}" for each in (device.properties | reader.records).items())
        what = f"the whole device ({device.class_name}{held})"
        self._drop(device, what, database.delete_device, device.name)

    def add_device(self, device: Device) -> dict[str, int]:
        """Returns the device's polling as it will be."""
        known = unless_missing(lambda: self._database.get_device_info(device.name))
        if known and (known.ds_full_name.lower(), known.class_name.lower()) != (
            device.server.lower(),
            device.class_name.lower(),
        ):
            self.refusals.append(
                f"{device.name} is already a {known.class_name} of {known.ds_full_name}. "
                "Delete it there first, or choose another name."
            )
            return {}
        server_runs = self._is_running(device.server)
        live = running(device.name) if server_runs and known else None
        before = len(self.plan.changes)
        if not known:
            info = tango.DbDevInfo()
            info.name, info._class, info.server = device.name, device.class_name, device.server
            text = f"add as {device.class_name} to {device.server}"
            self._change(device.name, text, self._database.add_device, info)
        extra = Device(device.name, device.class_name, device.server)
        if known:
            stored = DeviceReader(self._database, device.name, device.class_name).read()
            self._drop_parts(extra := left_over(stored, device), live)
        self._alias(device)
        self._description(device)
        self._properties(device, live)
        periods = self._polling(device, live)
        if self._prune:
            periods |= {name.lower(): _default_period(device, name) for name in extra.polling}
        for name in device.attributes:
            self._thresholds(
                device, name, extra.attributes.get(name, {}) if self._prune else {}, live
            )
        if server_runs and not live and len(self.plan.changes) > before:
            self.plan.follow_ups.append(f"Restart {device.server}.")
        return periods

    def mend_export(self, server: str) -> None:
        """A server cannot start while its admin device is exported without an address."""
        found = unless_missing(lambda: self._database.get_device_info(f"dserver/{server}"))
        if found and found.exported and found.ior == _NO_ADDRESS:
            text = "mark it as stopped, so that it can start"
            self._change(server, text, self._database.unexport_server, server)

    def add_server(self, server: Server) -> None:
        old = starter_settings(self._database, server.name)
        new = (server.host or old[0], old[1] if server.level is None else server.level)
        host = server.host
        if host and not (
            self._is_running(server.name) or is_listed_on(self._database, server.name, host)
        ):
            self._change(server.name, f"list it on {host}", self._list_on_host, server.name, host)
        if (new[0].lower(), new[1]) != (old[0].lower(), old[1]):
            info = tango.DbServerInfo()
            info.name, info.host, info.level, info.mode = server.name, *new, int(new[1] > 0)
            text = f"Starter host and level: {old[0] or 'none'}, {old[1]} -> {new[0]}, {new[1]}"
            self._change(server.name, text, self._database.put_server_info, info)

    def _drop_parts(self, extra: Device, live: Any) -> None:
        name, database = extra.name, self._database
        if extra.alias:
            self._drop(
                extra, pair("alias", [extra.alias]), database.delete_device_alias, extra.alias
            )
        described = {DESCRIPTION: [extra.description]} if extra.description else {}
        for key, lines in (described | extra.properties).items():
            self._drop(extra, pair(key, lines), database.delete_device_property, name, [key])
        if self._prune and live and extra.properties:
            self.plan.follow_ups.append(f"Run Init on {name}, or restart it.")
        self.plan.warnings += [
            f"{name} will use the default {key}. If a client has changed the instrument's, "
            "put that into the file."
            for key in ("BaudRate", "Address")
            if self._prune and key in extra.properties
        ]
        for key, period in extra.polling.items():
            default = _default_period(extra, key)
            what = f"poll {key}: {_period(period)} (the default is {_period(default)})"
            self._drop(extra, what, self._poll, name, key, default, live)
        for attribute, values in extra.attributes.items():
            for key, text in values.items():
                what = f"{attribute}: {key} {text}"
                if live:
                    self._drop(extra, what, _configure, live, attribute, {key: _TO_DEFAULT})
                else:
                    delete = database.delete_device_attribute_property
                    self._drop(extra, what, delete, name, {attribute: [key]})

    def _description(self, device: Device) -> None:
        old = stored_description(self._database, device.name)
        if device.description and device.description != old:
            text = f"{DESCRIPTION}: {old or 'unset'} -> {device.description}"
            self._change(device.name, text, self._store_description, device)

    def _store_description(self, device: Device) -> None:
        """In Latin-1 where it fits, which Jive reads. PyTango sends that only in a command."""
        name, text = device.name, device.description
        if max(text) <= "\xff":
            self._database.command_inout("DbPutDeviceProperty", [name, "1", DESCRIPTION, "1", text])
        else:
            self._database.put_device_property(name, {DESCRIPTION: [text]})

    def _alias(self, device: Device) -> None:
        if not device.alias:
            return
        owner = unless_missing(lambda: self._database.get_device_from_alias(device.alias))
        if not owner or owner.lower() in self._deleted:
            put = self._database.put_device_alias
            self._change(device.name, f"alias: {device.alias}", put, device.name, device.alias)
        elif owner.lower() != device.name.lower():
            self.refusals.append(f"{device.name}: the alias {device.alias} belongs to {owner}.")

    def _properties(self, device: Device, live: Any) -> None:
        stored = self._database.get_device_property(device.name, list(device.properties))
        for name, lines in device.properties.items():
            if (old := Option.as_lines(list(stored[name]))) != lines:
                text = f"{name}: {'; '.join(old) or 'unset'} -> {'; '.join(lines)}"
                put = self._database.put_device_property
                self._change(device.name, text, put, device.name, {name: lines})
                if live:
                    self.plan.follow_ups.append(f"Run Init on {device.name}, or restart it.")

    def _polling(self, device: Device, live: Any) -> dict[str, int]:
        periods, applied = stored_polling(self._database, device.name)
        pending_defaults = {
            name.lower(): each.poll_ms
            for name, each in device.catalog.attributes.items()
            if name.lower() not in map(str.lower, applied)
        }
        periods = pending_defaults | periods
        for name, period in device.polling.items():
            old = live.get_attribute_poll_period(name) if live else periods.get(name.lower(), 0)
            if old != period:
                text = f"poll {name}: {_period(old)} -> {_period(period)}"
                self._change(device.name, text, self._poll, device.name, name, period, live)
        return periods | {name.lower(): period for name, period in device.polling.items()}

    def _thresholds(self, device: Device, name: str, pruned: dict[str, str], live: Any) -> None:
        values = device.attributes[name]
        if live:
            config = live.get_attribute_config(name)
            old = {key: getattr(*_field_of(config, key)) for key in thresholds.KEYS}
        else:
            stored = self._database.get_device_attribute_property(device.name, [name])
            defaults = (
                INSTRUMENTS[device.class_name].device_class.catalog().attributes[name].configuration
            )
            old = {key: str(defaults[key]) for key in thresholds.KEYS if key in defaults}
            for each in stored.values():
                old |= {key: thresholds.from_stored(key, lines) for key, lines in each.items()}
        new = {key: text for key, text in values.items() if not thresholds.same(old.get(key), text)}
        if not new:
            return
        try:
            thresholds.check_order({k: v for k, v in old.items() if k not in pruned} | new)
        except ToolError as error:
            self.refusals.append(f"{device.name}: {name}, with the limits it has now: {error}")
        text = ", ".join(f"{key} {old.get(key, 'Not specified')} -> {new[key]}" for key in new)
        if live:
            self._change(device.name, f"{name}: {text}", _configure, live, name, new)
        else:
            put = self._database.put_device_attribute_property
            lines = {name: {key: [value] for key, value in new.items()}}
            self._change(device.name, f"{name}: {text}", put, device.name, lines)

    def _poll(self, device: str, attribute: str, period: int, live: Any) -> None:
        if not live:
            self._store_polling(device, attribute, period)
        elif period:
            live.poll_attribute(attribute, period)
        else:
            live.stop_poll_attribute(attribute)

    def _store_polling(self, device: str, attribute: str, period: int) -> None:
        periods, applied = stored_polling(self._database, device)
        periods[attribute.lower()] = period
        properties = {DEFAULTS_APPLIED: list(dict.fromkeys([*applied, attribute]))}
        if flat := [text for name, ms in periods.items() if ms for text in (name, str(ms))]:
            properties[POLLED] = flat
        self._database.put_device_property(device, properties)
        if not flat:
            self._database.delete_device_property(device, [POLLED])

    def _list_on_host(self, server: str, host: str) -> None:
        """Starter knows only the servers that were last exported from its host."""
        info = tango.DbDevExportInfo()
        info.name, info.host = f"dserver/{server}", host
        info.ior, info.version, info.pid = _NO_ADDRESS, "0", 0
        self._database.export_device(info)
        self._database.unexport_server(server)  # pytango-db's `unexport_device` does nothing.

    def _is_running(self, server: str) -> bool:
        if server not in self._running_servers:
            self._running_servers[server] = running(f"dserver/{server}") is not None
        return self._running_servers[server]

    def _drop(
        self, device: Device, what: str, call: Callable[..., object], *arguments: Any
    ) -> None:
        if self._prune:
            self._change(device.name, f"delete {what}", call, *arguments)
        else:
            self.plan.leftovers.append(f"{device.name}: not in the file: {what}")

    def _change(
        self, subject: str, text: str, call: Callable[..., object], *arguments: Any
    ) -> None:
        self.plan.changes.append(Change(subject, text, partial(call, *arguments)))


def _configure(live: Any, attribute: str, values: dict[str, str]) -> None:
    config = live.get_attribute_config(attribute)
    for key, value in values.items():
        setattr(*_field_of(config, key), value)
    live.set_attribute_config(config)


def _field_of(config: Any, key: str) -> tuple[Any, str]:
    if key in thresholds.WRITE_LIMITS:
        return config, key
    if key in thresholds.LIMITS:
        return config.alarms, key
    if key == "event_period":
        return config.events.per_event, "period"
    return (config.events.arch_event if key.startswith("archive") else config.events.ch_event), key


def _default_period(device: Device, name: str) -> int:
    value = device.catalog.attributes.get(name)
    return value.poll_ms if value else 0


def _period(milliseconds: int) -> str:
    return f"{milliseconds} ms" if milliseconds else "off"
