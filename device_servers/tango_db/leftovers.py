"""What a database holds for a lab's servers, and the lab's file could give but does not."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeVar

import tango

from device_servers.lab.model import Device, Lab
from device_servers.registry import INSTRUMENTS
from device_servers.tango_db.database import unless_missing
from device_servers.tango_db.stored import DeviceReader
from protocols.errors import ConfigurationError

T = TypeVar("T")


def devices_beyond(lab: Lab, database: tango.Database) -> Iterator[DeviceReader]:
    names = {device.name.lower() for device in lab.devices}
    classes = {name.lower(): name for name in INSTRUMENTS}
    for server in lab.server_names:
        listed = list(database.get_device_class_list(server).value_string)
        for name, class_name in zip(listed[::2], map(str.lower, listed[1::2]), strict=True):
            if name.lower() in names or class_name not in classes:
                continue
            # In SQL, an underscore in the server's name stands for any character.
            if database.get_device_info(name).ds_full_name.lower() == server.lower():
                yield DeviceReader(database, name, classes[class_name])


def left_over(stored: Device, given: Device) -> Device:
    """`stored` without what `given` has a value for."""
    return replace(
        stored,
        alias="" if given.alias else stored.alias,
        description="" if given.description else stored.description,
        properties=_without(stored.properties, given.properties),
        polling=_without(stored.polling, given.polling),
        attributes={
            name: _without(values, given.attributes.get(name, {}))
            for name, values in stored.attributes.items()
        },
    )


def new_name_of(old: Device, lab: Lab, database: tango.Database) -> str | None:
    """That of the device which the lab adds in its place on the line, if there is one."""
    with suppress(ConfigurationError):
        for name in (each.name for each in lab.devices if _place(each) == _place(old)):
            if not unless_missing(partial(database.get_device_info, name)):
                return name
    return None


def _place(device: Device) -> tuple[str, str, int | None]:
    link = device.unconnected_driver().link.settings
    return device.class_name, link.url, link.address


def _without(values: dict[str, T], given: dict[str, T]) -> dict[str, T]:
    return {key: value for key, value in values.items() if key not in given}
