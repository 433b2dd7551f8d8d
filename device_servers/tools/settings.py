"""An instrument's settings, read and written through any client."""

import math
import re
from collections.abc import Callable, Collection
from decimal import Decimal
from typing import Any, NamedTuple

from device_servers.client import pending
from device_servers.client.base import Attribute, Client
from device_servers.errors import ToolError, known_name
from device_servers.tools.snapshot import SECTIONS, Snapshot
from protocols.codec import Codec, Series
from protocols.errors import InstrumentError, InvalidValueError, NotSupportedError, RejectedError
from protocols.option import comma_advice
from protocols.parameter import Limits, checked

_MAY_FIT_LATER = (InvalidValueError.reason, RejectedError.reason)
_OF_ONE_UNIT = re.compile("Serial|Firmware|Version|Date|Address")
"""In the name of an identity value that differs between two units of one model."""


class Difference(NamedTuple):
    section: str
    attribute: str
    now: Any
    """None where the instrument has no such value."""
    saved: Any


class Settings:
    def __init__(self, client: Client) -> None:
        if "class" not in client.description:
            raise ToolError(
                f"{client.name} is served by an older release, which does not name its class."
            )
        self._client, self._attributes = client, client.attributes
        self._class_name: str = client.description["class"]

    def snapshot(self) -> Snapshot:
        identity = self._of_kind("IDENTITY")
        return Snapshot(
            self._class_name,
            self._client.name,
            self._values([n for n in identity if not self._attributes[n].expected.is_sequence]),
            {name: self._values(self._writable(name)) for name in SECTIONS},
        )

    def differences(self, snapshot: Snapshot, sections: Collection[str]) -> list[Difference]:
        """Check the whole snapshot, and return what differs in the order of restoring."""
        wanted = self._checked(snapshot)
        found = [
            Difference(section, name, self._read(name), wanted[name])
            for section in SECTIONS
            if section in sections
            for name in self._writable(section)
            if name in wanted
        ]
        return [
            each
            for each in found
            if not _same(
                each.now, each.saved, self._attributes[each.attribute].described.get("exact", "")
            )
        ]

    def model_warning(self, snapshot: Snapshot) -> str:
        """What suggests that the snapshot is from another model, if anything does."""
        saved = {key.lower(): value for key, value in snapshot.identity.items()}
        names = [n for n in self._of_kind("IDENTITY") if n.lower() in saved]
        now = self._values([name for name in names if not _OF_ONE_UNIT.search(name)])
        found = [
            f"{name} is {saved[name.lower()]} in the file and {value} on the device"
            for name, value in now.items()
            if not _same(value, _number(str(saved[name.lower()]), None))
            and str(value).lower().split() != str(saved[name.lower()]).lower().split()
        ]
        return f"The file seems to be from another model: {'; '.join(found)}." if found else ""

    def check_ranges(self, differences: list[Difference]) -> None:
        """Check every value before the first write, so that no unit is left half restored."""
        try:
            mistakes, ranges = [], self._client.ranges()
        except InstrumentError as error:
            raise ToolError(f"Cannot read the ranges: {error}") from None
        for each in differences:
            attribute = self._attributes[each.attribute]
            limits = self._lasting(ranges.get(each.attribute), each, differences)
            try:
                if any(map(math.isfinite, limits)):
                    unit = attribute.expected.unit
                    checked(each.attribute, each.saved, _codec(attribute), limits, unit)
            except InvalidValueError as error:
                mistakes.append(f"[{each.section}] {error}")
        if mistakes:
            raise ToolError(*mistakes)

    def restore(
        self, snapshot: Snapshot, sections: Collection[str], written: Callable[[Difference], None]
    ) -> None:
        """Write what differs, once each. What is refused is tried again after the others,
        since one setting can bound another. Raises unless everything then reads back.
        """
        done: set[str] = set()
        refusals: dict[str, str] = {}
        while True:
            count = len(done)
            left = self.differences(snapshot, sections)
            for each in left:
                if each.attribute in done or each.now is None:
                    continue
                refusals[each.attribute] = self._write(each.attribute, each.saved)
                if not refusals[each.attribute]:
                    done.add(each.attribute)
                    written(each)
            if len(done) == count:
                break
        if left:
            raise ToolError(*(_not_restored(each, refusals) for each in left))

    def _lasting(
        self, limits: Limits | None, one: Difference, all_: list[Difference]
    ) -> tuple[float, float]:
        """Leave out a bound that is another setting, such as a limit, and is about to change."""
        low, high = limits or (-math.inf, math.inf)
        unit = self._attributes[one.attribute].expected.unit
        changing = [
            each.now
            for each in all_
            if unit and each is not one and self._attributes[each.attribute].expected.unit == unit
        ]
        return -math.inf if low in changing else low, math.inf if high in changing else high

    def _of_kind(self, kind: str) -> list[str]:
        return [name for name, each in self._attributes.items() if each.kind == kind]

    def _writable(self, section: str) -> list[str]:
        names = self._of_kind(SECTIONS[section])
        return [name for name in names if self._attributes[name].writable]

    def _values(self, names: list[str]) -> dict[str, Any]:
        return {name: value for name in names if (value := self._read(name)) is not None}

    def _read(self, name: str) -> Any:
        (reading,) = self._client.read([name])
        if reading.reason not in ("", NotSupportedError.reason):
            raise ToolError(f"Cannot read {name}: {reading.error}")
        return reading.value

    def _write(self, name: str, value: Any) -> str:
        """Returns why the device refused it, if it did."""
        try:
            pending.write(self._client, name, value).wait()
        except InstrumentError as error:
            if error.reason not in (*_MAY_FIT_LATER, NotSupportedError.reason):
                raise ToolError(f"Stopped at {name}: {error}") from None
            return str(error)
        return ""

    def _checked(self, snapshot: Snapshot) -> dict[str, Any]:
        """The device says what is a setting, so an edited file cannot make us move anything."""
        if snapshot.class_name.lower() != self._class_name.lower():
            raise ToolError(
                f"The file is for a {snapshot.class_name}, the device is a {self._class_name}."
            )
        restorable = [name for section in SECTIONS for name in self._writable(section)]
        wanted, mistakes = {}, []
        lower = {name.lower() for name in restorable}
        if stranded := [key for key in snapshot.identity if key.strip().lower() in lower]:
            mistakes.append(
                f"These settings stand under [identity], which is never compared or restored: "
                f"{', '.join(stranded)}. Is the line [settings] missing above them?"
            )
        for section, values in snapshot.sections.items():
            for key, value in values.items():
                try:
                    name = known_name(key, restorable, "setting")
                    if name in wanted:
                        raise ToolError(f"{name} is given twice.")
                    wanted[name] = _as_value_of(self._attributes[name], value)
                except (ToolError, InvalidValueError) as error:
                    mistakes.append(f"[{section}] {error}{comma_advice(value)}")
                if len(mistakes) > len(restorable) + 100:  # Finding the nearest names is slow.
                    raise ToolError(*mistakes, "The rest was not checked.")
        if mistakes:
            raise ToolError(*mistakes)
        return wanted


def _as_value_of(attribute: Attribute, value: Any) -> Any:
    name, choices = attribute.expected.label, attribute.expected.choices
    if choices:
        return known_name(str(value), choices, f"{name} choice")
    codec = _codec(attribute)
    if codec.value_type in (int, float) and isinstance(value, str):
        value = _number(value, value)
    accepted = checked(name, value, codec)
    return list(accepted) if isinstance(accepted, tuple) else accepted


def _codec(attribute: Attribute) -> Codec[Any]:
    value_type, length = attribute.expected.value_type, attribute.described.get("length")
    return Series(value_type, length) if length else Codec(value_type)


def _number(text: str, otherwise: Any) -> Any:
    try:
        return float(text)
    except ValueError:
        return otherwise


def _same(now: Any, saved: Any, exact: str = "") -> bool:
    """A number may have been saved with more digits than it has now, as older releases did."""
    if isinstance(now, list) and isinstance(saved, list):
        pairs = zip(now, saved, strict=False)
        return len(now) == len(saved) and all(_same(*pair, exact) for pair in pairs)
    if isinstance(now, float) and isinstance(saved, float):
        return math.isclose(now, saved, rel_tol=1e-9, abs_tol=0.500001 * _last_digit(now, exact))
    return bool(now == saved)


def _last_digit(value: float, declared: str) -> float:
    """What the last digit is worth, by the declared format, which Jive cannot change."""
    if not (declared and value and math.isfinite(value)):
        return 0.0
    # A pump that gives three digits has more than its format.
    return 10.0 ** min(
        int(Decimal(text).as_tuple().exponent) for text in (declared % value, repr(value))
    )


def _not_restored(difference: Difference, refusals: dict[str, str]) -> str:
    name = difference.attribute
    if difference.now is None:
        return f"{name} was not restored: this instrument does not have it."
    cause = refusals.get(name) or f"it reads back as {difference.now}, not {difference.saved}."
    return f"{name} was not restored: {cause}"
