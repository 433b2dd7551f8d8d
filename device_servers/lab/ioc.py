"""A lab's devices as the EPICS front end takes them."""

from collections.abc import Iterator, Mapping

from device_servers.epics.plan import DevicePlan, ValuePlan, default_prefix
from device_servers.errors import ToolError, known_name
from device_servers.lab.model import Device, Lab
from device_servers.lab.thresholds import CHANGES, LIMITS, STATE_ALARMS, WRITE_LIMITS
from protocols.catalog import Value

LOOPBACK_ONLY = {
    "EPICS_CA_AUTO_ADDR_LIST": "NO",
    "EPICS_CA_ADDR_LIST": "127.0.0.1",
    "EPICS_PVA_AUTO_ADDR_LIST": "NO",
    "EPICS_PVA_ADDR_LIST": "127.0.0.1",
    "EPICS_CAS_INTF_ADDR_LIST": "127.0.0.1",
    "EPICS_CAS_AUTO_BEACON_ADDR_LIST": "NO",
    "EPICS_CAS_BEACON_ADDR_LIST": "127.0.0.1",
    "EPICS_PVAS_INTF_ADDR_LIST": "127.0.0.1",
    "EPICS_PVAS_AUTO_BEACON_ADDR_LIST": "NO",
    "EPICS_PVAS_BEACON_ADDR_LIST": "127.0.0.1",
}
"""The environment that keeps EPICS servers and clients from broadcasting."""


def plan_ioc(lab: Lab, server: str | None = None) -> list[DevicePlan]:
    """For all the lab's devices, or those of one server, named in full or by its instance."""
    owners: dict[str, str] = {}
    for device in lab.devices:  # Of every server, since they share a network.
        if (owner := owners.setdefault(_prefix(device), device.name)) != device.name:
            raise ToolError(f"{device.name}: {owner} has the prefix {_prefix(device)} too.")
    if server is None:
        return list(map(_plan, lab.devices))
    servers = {each.server for each in lab.devices}
    chosen = {each for each in servers if each.partition("/")[2].lower() == server.lower()}
    chosen = chosen or {known_name(server, sorted(servers), "server")}
    return [_plan(each) for each in lab.devices if each.server in chosen]


def _prefix(device: Device) -> str:
    return device.prefix or default_prefix(device.name)


def _plan(device: Device) -> DevicePlan:
    catalog = device.catalog.with_all_of_driver()
    return DevicePlan(
        device.name,
        _prefix(device),
        catalog,
        {catalog.properties[name].name: text for name, text in device.properties.items()},
        {each.parameter: _value(device, each) for each in catalog.attributes.values()},
        description=device.description,
        ignored=list(_ignored(device, catalog.attributes)),
    )


def _value(device: Device, value: Value) -> ValuePlan:
    name = value.name
    period_ms = device.polling.get(name, value.poll_ms or None)
    thresholds = {key: float(text) for key, text in device.attributes.get(name, {}).items()}
    period = None if period_ms is None else period_ms / 1000
    severities = {
        index: severity
        for key, severity in STATE_ALARMS.items()
        for index in device.state_alarms.get(name, {}).get(key, ())
    }
    return ValuePlan(name, period, thresholds, value.confirm, severities)


def _ignored(device: Device, served: Mapping[str, Value]) -> Iterator[str]:
    if device.alias:
        yield "alias"
    for name, period in device.polling.items():
        if period and (name not in served or served[name].parameter.streamed):
            yield f"polling.{name}"
    for name in device.attributes:
        keys = [*device.attributes[name], *device.state_alarms.get(name, {})]
        honoured = _honoured(served[name]) if name in served else ()
        yield from (f"attributes.{name}.{key}" for key in keys if key not in honoured)


def _honoured(value: Value) -> tuple[str, ...]:
    parameter = value.parameter
    deadbands = () if parameter.codec.max_length else CHANGES
    return (*LIMITS, *STATE_ALARMS, *deadbands, *(WRITE_LIMITS if parameter.writable else ()))
