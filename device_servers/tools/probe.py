"""Finds instruments on a port, without a Tango system and with read requests only."""

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import tomlkit

from device_servers.registry import Entry
from device_servers.tools.recording import Message, Recording, Result
from protocols.driver import Driver
from protocols.errors import (
    BadReplyError,
    ConfigurationError,
    InstrumentError,
    NoMeasurementError,
    NoReplyError,
    NotSupportedError,
)
from protocols.line.line import kept_open
from protocols.parameter import Kind

SCAN_TIMEOUT = 0.1


@dataclass(frozen=True)
class Unit:
    baud_rate: int
    address: int | None


@dataclass
class Report:
    unit: Unit
    values: dict[str, str] = field(default_factory=dict)
    failures: dict[str, list[str]] = field(default_factory=dict)
    """By attribute: the error, then the bytes on the wire."""
    events: list[Message | Result] = field(default_factory=list)
    """Every message and result, in their order."""

    def add_value(self, name: str, text: str) -> None:
        self.values[name] = text
        self.events.append(Result(name, text))

    def add_failure(self, name: str, error: InstrumentError, trace: list[str]) -> None:
        text = f"{error.reason}: {error}"
        self.failures[name] = [text, *trace]
        self.events.append(Result(name, text, has_failed=True))


class Probe:
    def __init__(
        self,
        entry: Entry,
        port: str,
        properties: Mapping[str, str],
        trace: Callable[[str], None] | None = None,
    ) -> None:
        self._entry = entry
        self._catalog = entry.catalog
        self._trace = trace
        self._properties = {"Port": port, **properties}
        for name, text in self._properties.items():
            self._catalog.properties[name].parse(text, name)
        self._model = self._driver(None)
        self.framing = self._model.link.settings.framing
        self.bad_reply = ""
        """The last answer that made no sense, which says more than silence does."""
        self.suspect: Unit | None = None
        """The first rate and address at which there was such an answer."""

    def scan(
        self, addresses: Sequence[int] = (), progress: Callable[[str, int, int], None] | None = None
    ) -> Iterator[Unit]:
        """Try the likeliest address at each rate, then every address until a rate answers."""
        rates, (likeliest, *others) = self._rates(), self._addresses(addresses)
        queue = [Unit(rate, likeliest) for rate in rates]
        queue += [Unit(rate, address) for rate in rates for address in others]
        tried = 0
        with kept_open(self._model.port):
            while queue:
                candidate, tried = queue.pop(0), tried + 1
                if progress:
                    progress(describe_unit(candidate), tried, tried + len(queue))
                if found := self._answering(candidate):
                    yield found
                    # A unit that answers without an address would answer to every one.
                    queue = [
                        u
                        for u in queue
                        if u.baud_rate == found.baud_rate and found.address is not None
                    ]

    def report(self, unit: Unit, *, everything: bool, only: Container[str] | None = None) -> Report:
        """Identity and main readings, or every value. `only` narrows that to these attributes."""
        report, lines = Report(unit), list[str]()

        def note(line: str) -> None:
            lines.append(line)
            if self._trace:
                self._trace(line)

        with closing(self._driver(unit)) as driver:
            driver.link.trace.listener = note
            driver.link.trace.tap = lambda *message: report.events.append(Message(*message))
            try:
                driver.connect()
                report.add_value("State", "{0.condition.name}: {0.text}".format(driver.check()))
            except InstrumentError as error:
                report.add_failure("Connecting", error, lines)
                return report
            for exposed in self._catalog.from_instrument:
                name, parameter = exposed.name, exposed.parameter
                is_usual = exposed.poll_ms or parameter.kind is Kind.IDENTITY
                if not (everything or is_usual) or (only is not None and name not in only):
                    continue
                lines.clear()
                try:
                    text = f"{_shown(driver.read(parameter), whole=everything)} {parameter.unit}"
                except InstrumentError as raised:
                    # A value that a driver gave up for lack of a reply has failed all the same.
                    cause = raised.__cause__
                    failure = cause if isinstance(cause, NoReplyError | BadReplyError) else raised
                    if not isinstance(failure, NoMeasurementError | NotSupportedError):
                        report.add_failure(name, failure, lines)
                        continue
                    text = f"({failure})"
                report.add_value(name, text.strip())
        return report

    def recording_of(self, report: Report, source: str) -> Recording:
        properties = self._properties_for(report.unit)
        texts = {name: str(value) for name, value in properties.items() if name != "Port"}
        return Recording(self._entry, texts, source, report.events)

    def entry_for(self, unit: Unit) -> str:
        """The lines to paste into a lab's file."""
        properties = tomlkit.inline_table()
        properties.update(self._properties_for(unit))
        name = f"lab/{self._entry.short_name}/{unit.address or 1}"
        device = {"class": self._entry.name, "properties": properties}
        return tomlkit.dumps({"devices": {name: device}})

    def _properties_for(self, unit: Unit) -> dict[str, str | int]:
        properties: dict[str, str | int] = {**self._properties, "BaudRate": unit.baud_rate}
        if unit.address is not None:
            properties["Address"] = unit.address
        return properties

    def _rates(self) -> list[int]:
        if "BaudRate" in self._properties or not self._model.link.controls_baud_rate:
            return [self._model.baud_rate]
        return list(dict.fromkeys([self._model.baud_rate, *self._model.baud_rates[::-1]]))

    def _addresses(self, asked: Sequence[int]) -> list[int | None]:
        if asked and "Address" not in self._catalog.properties:
            raise ConfigurationError(f"A {self._entry.name} has no address.")
        for address in asked:
            self._catalog.properties["Address"].parse(address, "Address")
        factory = self._model.link.settings.address
        if asked or "Address" in self._properties:
            return list(dict.fromkeys(asked)) or [factory]
        return list(dict.fromkeys([factory, *(self._model.bus_addresses or ())]))

    def _answering(self, candidate: Unit) -> Unit | None:
        is_first_guess = candidate.address == self._model.link.settings.address
        with closing(self._driver(candidate, patient=is_first_guess)) as driver:
            try:
                driver.connect()
            except (NoReplyError, BadReplyError):
                if isinstance(cause := driver.link.down_because, BadReplyError):
                    self.bad_reply = f"At {describe_unit(candidate)}: {cause}"
                    self.suspect = self.suspect or candidate
                return None
            except ConfigurationError:
                pass  # It answered; the report says what it lacks.
            return Unit(driver.link.settings.baud_rate, candidate.address)

    def _driver(self, unit: Unit | None, *, patient: bool = True) -> Driver:
        options: dict[str, Any] = {} if patient else {"timeout": SCAN_TIMEOUT}
        options |= {self._catalog.properties[n].name: t for n, t in self._properties.items()}
        options["read_only"] = True
        if unit is not None:
            options["baud_rate"] = unit.baud_rate
        if unit is not None and unit.address is not None:
            options["address"] = unit.address
        driver: Driver = self._entry.driver_class(**options)
        driver.link.trace.listener = self._trace
        return driver


def describe_unit(unit: Unit) -> str:
    return f"{unit.baud_rate} baud" + ("" if unit.address is None else f", address {unit.address}")


def _shown(value: object, *, whole: bool) -> str:
    if isinstance(value, tuple):
        items = [_shown(item, whole=whole) for item in value]
        return ", ".join(items) if whole or len(items) < 8 else f"({len(items)} values)"
    if isinstance(value, Enum):
        return value.name
    return f"{value:.6g}" if isinstance(value, float) else ascii(value).strip("'")
