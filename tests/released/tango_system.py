"""Runs and describes servers and their database, for recording and for checking alike."""

import json
from contextlib import ExitStack, contextmanager

import tango
from typer.testing import CliRunner

from device_servers.testing.clients import wait_until
from protocols.simulation import Host
from tests.released.python_names import command_line, new_simulator, program

PACKAGES = {
    "FeturaZoom": "fetura",
    "ThermoMeterCT": "thermometer",
    "CometCapacitor": "comet",
    "HitachiKPF": "hitachi",
    "DigitelSPCe": "digitel",
}


def server_name(release):
    return f"SerialInstruments/kept{release.suffix}"


def device_name(release, class_name):
    return f"kept{release.suffix}/{class_name.lower()}/1"


def serial_tango(*arguments, status=0):
    words = [str(each) for each in arguments]
    result = CliRunner().invoke(command_line(), words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.stdout


@contextmanager
def running(sandbox, server, arguments, names):
    """Yields a proxy for each name, once its device has reached its instrument."""
    process = sandbox.start_server(server, program=[str(each) for each in arguments])
    try:
        devices = [tango.DeviceProxy(name) for name in names]
        wait_until(
            lambda: all(each.state() != tango.DevState.UNKNOWN for each in devices),
            explain=lambda: [each.status() for each in devices],
        )
        yield devices
    finally:
        sandbox.stop(process)


@contextmanager
def five_instruments(sandbox, release):
    """The executable SerialInstruments on new simulators. Yields devices and hosts by class."""
    server, names = server_name(release), [device_name(release, name) for name in PACKAGES]
    with ExitStack() as stack:
        hosts = {}
        for name, (class_name, package) in zip(names, PACKAGES.items(), strict=True):
            hosts[class_name] = host = stack.enter_context(Host(new_simulator(package)))
            sandbox.register(server, name, class_name, {"Port": host.url})
        arguments = program("SerialInstruments")[1:]
        devices = stack.enter_context(running(sandbox, server, arguments, names))
        yield dict(zip(hosts, devices, strict=True)), hosts


def describe_interface(device):
    admin = tango.DeviceProxy(device.adm_name())
    return {
        "attributes": {
            each.name: {
                "type": tango.CmdArgType(each.data_type).name,
                "format": each.data_format.name,
                "size": [each.max_dim_x, each.max_dim_y],
                "access": each.writable.name,
                "unit": each.unit,
            }
            | ({"first labels": list(each.enum_labels)} if each.enum_labels else {})
            for each in device.attribute_list_query_ex()
        },
        "commands": {
            each.cmd_name: {"in": each.in_type.name, "out": each.out_type.name}
            for each in device.command_list_query()
        },
        "properties": dict.fromkeys(
            admin.QueryWizardDevProperty(device.info().dev_class)[::3], True
        ),
    }


def describe_description(text):
    """`Describe`, with only the type of each text that is meant for people, and no format."""
    description = json.loads(text)
    for entry in (*description["attributes"].values(), *description["commands"].values()):
        entry.pop("display", None)
        for key in entry.keys() & {"arguments", "returns"}:
            entry[key] = {str(n): each | {"label": "str"} for n, each in enumerate(entry[key])}
        for key in entry.keys() & {"group", "confirm", "doc", "caption"}:
            entry[key] = type(entry[key]).__name__
    return description


def describe_ranges(devices):
    """Rounded, because the last digits of a converted limit may change."""
    return {
        name: json.loads(device.DescribeRanges(), parse_float=lambda n: float(f"{float(n):.4g}"))
        for name, device in devices.items()
    }


def describe_tuning(device):
    """What an operator can set on a running device."""
    tuning = {}
    for each in device.attribute_list_query_ex():
        found = {
            "period": device.get_attribute_poll_period(each.name),
            "max_alarm": each.alarms.max_alarm,
            "min_warning": each.alarms.min_warning,
            "max_value": each.max_value,
            "archive_abs_change": each.events.arch_event.archive_abs_change,
        }
        tuning[each.name] = found
    return tuning


def read_entries(database, name):
    keys = list(database.get_device_property_list(name, "*").value_string)
    attributes = tango.StdStringVector()
    database.get_device_attribute_list(name, attributes)
    stored = database.get_device_attribute_property(name, list(attributes)) if attributes else {}
    return {
        "properties": _plain(database.get_device_property(name, keys) if keys else {}),
        "attributes": {attribute: _plain(values) for attribute, values in stored.items()},
    }


def write_entries(database, name, entries):
    database.put_device_property(name, entries["properties"])
    if entries["attributes"]:
        database.put_device_attribute_property(name, entries["attributes"])


def describe_filed_lab(database, release):
    """What registering the release's lab.toml has put in the database."""
    filed = f"filed{release.suffix}"
    starter = database.get_server_info(f"SerialInstruments/{filed}")
    found = {
        "starter": [starter.host, starter.level],
        "alias": database.get_device_from_alias(f"{filed}_temperature"),
    }
    for server in (f"SerialInstruments/{filed}", f"HitachiKPF/{filed}"):
        listed = list(database.get_device_class_list(server).value_string)
        found[server] = {
            name: {"class": class_name} | read_entries(database, name)
            for name, class_name in zip(listed[::2], listed[1::2], strict=True)
            if class_name != "DServer"
        }
    return found


def _plain(properties):
    return {key: list(lines) for key, lines in properties.items()}
