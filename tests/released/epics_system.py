"""Runs and describes an IOC and the Bluesky devices, for recording and for checking alike."""

import asyncio

from tests.released.python_names import new_simulator
from tests.released.tango_system import PACKAGES, describe_description

POSITIONS = {
    "FeturaZoom": ("ZoomPosition", "Magnification"),
    "CometCapacitor": ("Capacitance", "StepPosition", "MicroStepPosition"),
}


def add_five(ioc, **simulators):
    """Returns the rigs by class. Their names are fixed, because a state file is named by them."""
    rigs = {}
    for name, package in PACKAGES.items():
        rigs[name] = ioc.add(name, simulators.get(name) or new_simulator(package))
        rigs[name].name = f"kept/{name}/1"
    rigs["DigitelSPCe"].entry["prefix"] = "VAC:{ip}-"
    rigs["DigitelSPCe"].entry["properties"] |= {"Address": 5, "AllowServiceCommands": True}
    return rigs


def describe_records(rig):
    """All that PVI lists, as clients of both protocols find it."""
    context, channel_access = rig.pva.client.context, rig.ca.client
    pvi = context.get(rig.prefix + "PVI")
    records = {}
    for key, members in pvi.value.todict().items():
        for access, name in members.items():
            found = {"pvi": f"{key}.{access}"} | _describe_structure(context.get(name))
            channel = channel_access.channel(name).channel
            found["ca"] = channel.native_data_type.name
            if found["ca"] != "CHAR" and channel.native_data_count > 1:
                found["size"] = channel.native_data_count
            records[name] = found
    return {
        "PVI": pvi.getID(),
        "Describe": describe_description(rig.pva["Describe"]),
        "records": dict(sorted(records.items())),
    }


def _describe_structure(record):
    if record.getID().startswith("epics:nt/NTEnum"):
        return {"pva": "enum", "first labels": list(record.value.choices)}
    return {"pva": record.type()["value"], "unit": record.get("display.units", "")}


def describe_data_keys(axis_class, readable_class, addresses):
    """What a Bluesky run stores of each class. `addresses` are by class."""

    async def describe(device):
        await device.connect(timeout=60)
        parts = {"data": device.describe, "configuration": device.describe_configuration}
        return {"hints": device.hints} | {
            part: {
                key: {field: each.get(field) for field in ("dtype", "shape", "units")}
                for key, each in (await ask()).items()
            }
            for part, ask in parts.items()
        }

    async def describe_all():
        devices = {name: readable_class(address, name="it") for name, address in addresses.items()}
        for name, positions in POSITIONS.items():
            devices |= {each: axis_class(addresses[name], each, name="it") for each in positions}
        found = await asyncio.gather(*map(describe, devices.values()))
        return dict(zip(devices, found, strict=True))

    return asyncio.run(describe_all())
