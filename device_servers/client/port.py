"""An instrument on a port of this process, with no server and no database."""

import json
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any

from device_servers.client.base import (
    Attribute,
    Client,
    Described,
    Operation,
    Reading,
    answered,
    expected_of,
)
from device_servers.errors import ToolError
from protocols.catalog import Catalog
from protocols.command import Command
from protocols.driver import StillLoadingError
from protocols.errors import reason_of, text_of
from protocols.health import Health
from protocols.live import Listener, Live, Sample
from protocols.option import Option
from protocols.parameter import Limits, Parameter
from protocols.plain import plain
from protocols.typed_values import Expected

_LOADING_SECONDS = 30.0


class PortClient(Client, Listener):
    def __init__(self, catalog: Catalog[Any], properties: Mapping[str, str]) -> None:
        self.name = f"{catalog.name}@{properties['Port']}"
        driver = catalog.new_driver(self.name, properties)
        self.description = catalog.description(driver)
        self.attributes = {
            name: Attribute(expected_of(name, each), each, each["writable"], each.get("format", ""))
            for name, each in self.description["attributes"].items()
        }
        self.attributes |= {
            name: Attribute(Expected(name, str), {}) for name in ("State", "Status")
        }
        described = self.description["commands"]
        self.commands = {name: Operation.of(described[name]) for name in catalog.methods}
        self._catalog = catalog
        self._live = Live(driver, self)
        self._first_options = dict(self._live.driver.options)
        self._has_health = threading.Event()
        self._hearers: dict[Parameter[Any], tuple[str, Callable[[Reading], None]]] = {}

    def connect(self) -> None:
        self._live.start()
        self._has_health.wait()
        if not self._live.driver.link.is_up:
            raise ToolError(self._live.health.text)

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
        values = self._catalog.attributes
        parameters = {name: values[name].parameter for name in names if name in values}
        samples = dict(zip(parameters, self._live.read(*parameters.values()), strict=True))
        for name, parameter in parameters.items():
            if isinstance(samples[name].error, StillLoadingError):
                self._live.refresh([parameter], _LOADING_SECONDS)
                (samples[name],) = self._live.read(parameter)
        condition, text = self._live.health
        found = {name: _reading(name, sample) for name, sample in samples.items()}
        for name, value in (("State", condition.name), ("Status", text)):
            found[name] = Reading(name, time.time(), value, "VALID")
        return [found[name] for name in names]

    def ranges(self) -> dict[str, Limits]:
        catalog, live = self._catalog, self._live
        fixed = {name: each.parameter.limits for name, each in catalog.attributes.items()}
        found = live.perform(Command("Ranges", "", acts=False), lambda: catalog.ranges(live.driver))
        return {name: each for name, each in fixed.items() if isinstance(each, tuple)} | found

    def outcomes(self) -> Described:
        return json.loads(self._live.actions.as_json())  # type: ignore[no-any-return]

    def history(self) -> Described:
        return json.loads(self._live.history.as_json())  # type: ignore[no-any-return]

    def send_value(self, name: str, value: Any) -> "Future[Any]":
        with self._live.actions.named(name):
            self._live.write(self._catalog.attributes[name].parameter, value)
        return answered()

    def send_command(self, name: str, arguments: Sequence[Any]) -> "Future[Any]":
        with self._live.actions.named(name):
            result = self._live.call(self._catalog.methods[name], *arguments)
        return answered(plain(result) if self._catalog.commands[name].returns else None)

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


def _reading(name: str, sample: Sample) -> Reading:
    if error := sample.error:
        return Reading(name, sample.time, reason=reason_of(error), error=text_of(error))
    return Reading(name, sample.time, plain(sample.value), sample.quality.name)
