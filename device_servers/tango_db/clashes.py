"""Whether a lab's devices can have their ports beside those that a database holds."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import tango

from device_servers.lab.model import Device, Lab
from device_servers.lab.ports import Unit, find_clashes, port_of
from device_servers.tango_db.inventory import our_devices
from device_servers.tango_db.stored import starter_settings
from protocols.errors import ConfigurationError

_ADVICE = (
    "That is with what the database holds and the file lacks. --prune deletes that from the "
    "file's servers, and `serial-tango remove` deletes any device."
)


def check_ports(lab: Lab, database: tango.Database, prune: bool) -> tuple[list[str], list[str]]:
    """The refusals and the warnings. A clash that stands already is only a warning, and so is
    one with a stopped server that the file does not name, which may be a standby.
    """
    servers = {name.lower() for name in lab.server_names}
    now = {each.name.lower(): each for each in _on_ports_of(lab, database)}
    standby = {
        name
        for name, each in now.items()
        if each.server.lower() not in servers and not database.get_device_info(name).exported
    }
    then = {n: each for n, each in now.items() if not (prune and each.server.lower() in servers)}
    for device in lab.devices:
        old = then.get(device.name.lower(), device)
        left = old.properties if old.class_name == device.class_name else {}
        then[device.name.lower()] = replace(device, properties=left | device.properties)
    names = {each.server.lower() for each in (*now.values(), *lab.devices)}
    hosts = {name: starter_settings(database, name)[0] for name in names}
    standing = set(map(str.lower, _clashes(now.values(), hosts)))
    hosts |= {each.name.lower(): each.host for each in lab.servers if each.host}
    active = (each for name, each in then.items() if name not in standby)
    if refusals := [each for each in _clashes(active, hosts) if each.lower() not in standing]:
        return [*refusals, _ADVICE], []
    return [], _clashes(then.values(), hosts, {each.name for each in lab.devices})


def _on_ports_of(lab: Lab, database: tango.Database) -> Iterator[Device]:
    """The lab's own devices and their neighbours, with only the properties that are stored."""
    ports, names = set(map(port_of, lab.devices)), {each.name.lower() for each in lab.devices}
    for name, class_name in our_devices(database).items():
        with suppress(ConfigurationError):  # It has no Port, or its plug-in fails to import.
            device = Device(name, class_name, "")
            stored = database.get_device_property(name, list(device.catalog.properties))
            device.properties = {key: list(lines) for key, lines in stored.items()}
            if name.lower() in names or port_of(device) in ports:
                yield replace(device, server=database.get_device_info(name).ds_full_name)


def _clashes(
    devices: Iterable[Device], hosts: Mapping[str, str], only: Collection[str] = ()
) -> list[str]:
    units = []
    for device in devices:
        with suppress(ConfigurationError):  # Then it never opens its port.
            units.append(Unit.of(device))
    found = find_clashes(units, hosts)
    return [why for name, why in found if not only or name in only]
