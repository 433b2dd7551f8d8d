"""An instrument on a port of this process, with no server and no database."""

import ast
import inspect
import textwrap
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

from device_servers.core.failures import INTERNAL_ERROR, describe
from device_servers.facility.display import display_format
from device_servers.facility.errors import FacilityError
from device_servers.facility.target.interface import (
    Attribute,
    Operation,
    Reading,
    described_operation,
    plain,
)
from device_servers.registry import Entry
from protocols.command import commands_of
from protocols.driver import Driver, StillLoadingError
from protocols.health import Health
from protocols.live import Listener, Live, Sample
from protocols.option import Option
from protocols.parameter import Parameter
from protocols.typed_values import Expected

_LOADING_SECONDS = 30.0


def unconnected_driver(entry: Entry, properties: Mapping[str, str], name: str) -> Driver:
    """Raises ConfigurationError, which calls a property as its user does."""
    options = entry.device_class.catalog().options
    for key, option in options.items():
        option.parse(properties.get(key), key)
    given = {options[key].name: text for key, text in properties.items()}
    driver: Driver = entry.device_class.driver_class(name=name, **given)
    return driver


class DirectTarget(Listener):
    def __init__(self, entry: Entry, properties: Mapping[str, str]) -> None:
        self.name = f"{entry.name}@{properties['Port']}"
        self._class = entry.device_class
        self._catalog = self._class.catalog()
        driver = unconnected_driver(entry, properties, self.name)
        self._first_options = dict(driver.options)
        self._live = Live(driver, self)
        self._has_health = threading.Event()
        self._hearers: dict[Parameter[Any], tuple[str, Callable[[Reading], None]]] = {}
        self._methods = {vars(m)["command"]: m for m in commands_of(type(driver)).values()}
        self.attributes = {name: self._attribute(name) for name in self._catalog.attributes}
        self.attributes |= {name: Attribute(Expected(name, str)) for name in ("State", "Status")}
        described = self._catalog.description()["commands"]
        self.commands = {name: self._operation(name, each) for name, each in described.items()}

    def connect(self) -> None:
        self._live.start()
        self._has_health.wait()
        if not self._live.driver.link.is_up:
            raise FacilityError(self._live.health.text)

    def close(self) -> None:
        self._live.close()

    def changed_properties(self) -> dict[str, str]:
        """What a server would have stored in its database by now."""
        now = self._live.driver.options
        return {
            name: "\n".join(Option.as_lines(now[option.name]))
            for name, option in self._catalog.options.items()
            if now[option.name] != self._first_options[option.name]
        }

    def read(self, names: Sequence[str]) -> list[Reading]:
        exposed = self._catalog.attributes
        parameters = {name: exposed[name].parameter for name in names if name in exposed}
        samples = dict(zip(parameters, self._live.read(*parameters.values()), strict=True))
        for name, parameter in parameters.items():
            if isinstance(samples[name].error, StillLoadingError):
                self._live.refresh([parameter], _LOADING_SECONDS)
                (samples[name],) = self._live.read(parameter)
        condition, text = self.health()
        found = {name: _reading(name, sample) for name, sample in samples.items()}
        for name, value in (("State", condition.name), ("Status", text)):
            found[name] = Reading(name, time.time(), value, "VALID")
        return [found[name] for name in names]

    def health(self) -> Health:
        return self._live.health

    def write(self, name: str, value: Any) -> None:
        self._live.write(self._catalog.attributes[name].parameter, value)

    def call(self, name: str, arguments: Sequence[Any]) -> Any:
        declared, live = self._catalog.commands[name], self._live
        if method := self._methods.get(declared):
            result = live.call(method, *arguments)
            return plain(result) if declared.returns else None
        action, device = inspect.unwrap(self._command(name)), SimpleNamespace(driver=live.driver)
        return plain(live.perform(declared, lambda: action(device, *arguments)))

    @contextmanager
    def listening(self, names: Sequence[str], hear: Callable[[Reading], None]) -> Iterator[None]:
        self._hearers = {self._catalog.attributes[name].parameter: (name, hear) for name in names}
        try:
            yield
        finally:
            self._hearers = {}

    def on_health(self, health: Health) -> None:
        self._has_health.set()

    def on_sample(self, parameter: Parameter[Any], sample: Sample) -> None:
        if hearer := self._hearers.get(parameter):
            name, hear = hearer
            hear(_reading(name, sample))

    def _attribute(self, name: str) -> Attribute:
        exposed = self._catalog.attributes[name]
        parameter, codec = exposed.parameter, exposed.parameter.codec
        unit = exposed.configuration.get("unit", "")
        expected = Expected.of(name, codec.value_type, unit, many=bool(codec.max_length))
        shown = display_format(
            exposed.configuration.get("format", ""), {"display": exposed.display}
        )
        return Attribute(expected, parameter.kind.name, parameter.writable, exposed.confirm, shown)

    def _command(self, name: str) -> Any:
        return getattr(self._class, name)

    def _operation(self, name: str, described: dict[str, Any]) -> Operation:
        command = self._command(name)
        if self._catalog.commands[name] not in self._methods and not _needs_only_driver(command):
            advice = f"Serve it with: serial-tango run {self.name}"
            return Operation(refusal=f"{name} needs a running Tango device. {advice}")
        _, ((in_type, _), *_) = command.__tango_command__
        return described_operation(name, described, in_type)


def _needs_only_driver(action: Callable[..., Any]) -> bool:
    """Whether an `@action` uses nothing of its device but `self.driver`.

    Its source is read, because an action that failed halfway would have acted already.
    """
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(action)))
    except (OSError, SyntaxError):
        return False
    device = next(iter(inspect.signature(action).parameters))
    nodes = list(ast.walk(tree))
    harmless = [n.value for n in nodes if isinstance(n, ast.Attribute) and n.attr == "driver"]
    uses = [n for n in nodes if isinstance(n, ast.Name) and n.id in (device, "super")]
    return all(use in harmless for use in uses)


def _reading(name: str, sample: Sample) -> Reading:
    if error := sample.error:
        reason = getattr(error, "reason", INTERNAL_ERROR)
        return Reading(name, sample.time, reason=reason, error=describe(error))
    return Reading(name, sample.time, plain(sample.value), sample.quality.name)
