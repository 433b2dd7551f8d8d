"""A lab in the JSON format of dsconfig, for facilities that apply everything with `json2tango`."""

from typing import Any

from device_servers.core.polling import DEFAULTS_APPLIED, POLLED
from device_servers.lab.model import Device, Lab
from device_servers.tango_db.stored import DESCRIPTION


def as_dsconfig(lab: Lab) -> dict[str, Any]:
    """The format has no place for a server's Starter host and level."""
    servers: dict[str, Any] = {}
    for device in lab.devices:
        executable, instance = device.server.split("/")
        classes = servers.setdefault(executable, {}).setdefault(instance, {})
        classes.setdefault(device.class_name, {})[device.name] = _entry(device)
    return {"_version": 2, "servers": servers}


def _entry(device: Device) -> dict[str, Any]:
    properties = dict(device.properties)
    if device.description:
        properties[DESCRIPTION] = [device.description]
    if device.polling:
        properties[DEFAULTS_APPLIED] = list(device.polling)
    if polled := [t for name, ms in device.polling.items() if ms for t in (name.lower(), str(ms))]:
        properties[POLLED] = polled
    attributes = {
        name: {key: [value] for key, value in values.items()}
        for name, values in device.attributes.items()
        if values
    }
    entry = {"properties": properties, "attribute_properties": attributes, "alias": device.alias}
    return {key: value for key, value in entry.items() if value}
