"""Describes Python names and the command line, for recording and for checking alike."""

import dataclasses
import inspect
import pkgutil
import sys
import tomllib
from contextlib import suppress
from enum import Enum
from pathlib import Path

import typer

import protocols
from protocols.errors import InstrumentError
from protocols.simulation import Host
from tests.released.pins import signature_of

DRIVERS = {
    "fetura": "Fetura",
    "thermometer": "ThermoMeter",
    "comet": "Comet",
    "hitachi": "Hitachi",
    "digitel": "Digitel",
}


def new_simulator(package, **options):
    name = f"protocols.{package}.simulator:{DRIVERS[package]}Simulator"
    return pkgutil.resolve_name(name)(**options)


def driver_class(package):
    return pkgutil.resolve_name(f"protocols.{package}:{DRIVERS[package]}")


def describe_names(released):
    now = {}
    for name, details in released.items():
        with suppress(ImportError, AttributeError):  # Then it is reported as gone.
            pkgutil.resolve_name(name)
            now[name] = describe_name(name) if details else {}
    return now


def describe_name(name):
    """`name` is as in `protocols.simulation:Host.begin`."""
    thing = pkgutil.resolve_name(name)
    if not inspect.isclass(thing):
        return {"signature": signature_of(thing)} if callable(thing) else {}
    if issubclass(thing, Enum):
        return {"members": {key: repr(each.value) for key, each in thing.__members__.items()}}
    if issubclass(thing, InstrumentError):
        bases = {base.__name__: True for base in thing.__mro__[1:]}
        return {"reason": thing.reason, "bases": bases}
    found = {"signature": signature_of(thing.__init__)}
    if issubclass(thing, tuple):
        return {"signature": signature_of(thing), "fields of the tuple": list(thing._fields)}
    if dataclasses.is_dataclass(thing):
        found["fields"] = {field.name: True for field in dataclasses.fields(thing)}
    return found


def describe_driver(package, options, methods, values):
    """What a script meets on a simulator, so that it does not matter how a member is made."""
    make = driver_class(package)
    with Host(new_simulator(package)) as host:
        with make(host.url) as driver:
            defaults = {name: getattr(driver, name) for name in options}
        with make(port=host.url, name="pinned", **defaults) as driver:
            return {
                "options": {name: repr(default) for name, default in defaults.items()},
                "methods": {
                    name: {"signature": signature_of(getattr(driver, name))}
                    for name in methods
                    if hasattr(driver, name)
                },
                "values": {name: _describe_value(driver, name) for name in values},
            }


def _describe_value(driver, name):
    """The type that it reads as. One that can be written refuses a value of no known type."""
    return {
        "read": _outcome(lambda: getattr(driver, name)),
        "write": _outcome(lambda: setattr(driver, name, object())),
    }


def _outcome(call):
    try:
        return type(call()).__name__
    except (InstrumentError, AttributeError) as error:
        return type(error).__name__


def executables():
    project = Path(protocols.__file__).parents[1] / "pyproject.toml"
    return tomllib.loads(project.read_text())["project"]["scripts"]


def program(executable):
    """What runs an executable in a process of its own."""
    target = executables()[executable]
    return [sys.executable, "-c", f"import pkgutil; pkgutil.resolve_name({target!r})()"]


def command_line():
    return pkgutil.resolve_name(executables()["serial-tango"])


def describe_command(command=None):
    command = command or typer.main.get_command(command_line())
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each.param_type_name == "option"]
    return {
        "first arguments": [{"count": each.nargs} for each in arguments],
        "required": sum(each.required for each in command.params),
        "options": {
            flag: {"is flag": each.is_flag, "repeats": each.multiple, "default": repr(each.default)}
            for each in options
            for flag in (*each.opts, *each.secondary_opts)
        },
        "commands": {
            name: describe_command(each) for name, each in getattr(command, "commands", {}).items()
        },
    }
