"""Whether a lab's devices can have their ports beside those that a database holds."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace

import tango

from device_servers.lab.model import Device, Lab
from device_servers.lab.ports import Unit, find_clashes
from device_servers.tango_db.inventory import our_devices
from device_servers.tango_db.stored import starter_settings, stored_unit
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
    now, standby = {}, set()
    for name, class_name in our_devices(database).items():
        info = database.get_device_info(name)
        with suppress(ConfigurationError):  # A plug-in may fail to import.
            now[name.lower()] = stored_unit(database, name, class_name, info.ds_full_name)
        if not info.exported and info.ds_full_name.lower() not in servers:
            standby.add(name.lower())
    then = {n: each for n, each in now.items() if not (prune and each.server.lower() in servers)}
    for device in lab.devices:
        old = then.get(device.name.lower(), device)
        then[device.name.lower()] = replace(device, properties=old.properties | device.properties)
    names = {each.server.lower() for each in (*now.values(), *lab.devices)}
    hosts = {name: starter_settings(database, name)[0] for name in names}
    standing = set(map(str.lower, _clashes(now.values(), hosts)))
    hosts |= {each.name.lower(): each.host for each in lab.servers if each.host}
    active = (each for name, each in then.items() if name not in standby)
    if refusals := [each for each in _clashes(active, hosts) if each.lower() not in standing]:
        return [*refusals, _ADVICE], []
    return [], _clashes(then.values(), hosts, {each.name for each in lab.devices})


def _clashes(
    devices: Iterable[Device], hosts: Mapping[str, str], only: Collection[str] = ()
) -> list[str]:
    units = []
    for device in devices:
        with suppress(ConfigurationError):  # Then it never opens its port.
            units.append(Unit.of(device))
    found = find_clashes(units, hosts)
    return [f"{name}: {why}" for name, why in found if not only or name in only]
