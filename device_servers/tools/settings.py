"""An instrument's settings, read and written through any client."""

import math
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

from device_servers.client import pending
from device_servers.client.base import Attribute, Client
from device_servers.errors import ToolError, known_name
from device_servers.registry import INSTRUMENTS
from device_servers.tools.snapshot import CONTROLS, SECTIONS, Snapshot
from protocols.codec import Codec, Series
from protocols.errors import (
    BadReplyError,
    ConfigurationError,
    InstrumentError,
    InvalidValueError,
    NotSupportedError,
    RejectedError,
)
from protocols.parameter import Limits, checked
from protocols.plain import plain
from protocols.typed_values import Expected, parse_value

COMPARED = (*SECTIONS, CONTROLS)
_MAY_FIT_LATER = (InvalidValueError.reason, RejectedError.reason)
_NOT_TOLD = (RejectedError.reason, BadReplyError.reason)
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
        self._codecs = _own_codecs(self._class_name)
        self.unread: dict[str, str] = {}
        """The controls that the instrument would not tell, and why."""

    def snapshot(self) -> Snapshot:
        identity = self._of_kind("IDENTITY")
        return Snapshot(
            self._class_name,
            self._client.name,
            self._values([n for n in identity if not self._attributes[n].expected.is_sequence]),
            {name: self._values(self._names(name)) for name in COMPARED},
        )

    def differences(self, snapshot: Snapshot, sections: Collection[str]) -> list[Difference]:
        """Check the whole snapshot, and return what differs in the order of restoring."""
        wanted = self._checked(snapshot)
        found = [
            Difference(section, name, self._read(name), wanted[name])
            for section in COMPARED
            if section in sections
            for name in self._names(section)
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

    def check(self, differences: list[Difference]) -> None:
        """Check every value before the first write, so that no unit is left half restored."""
        try:
            mistakes, ranges = [], self._client.ranges()
        except InstrumentError as error:
            raise ToolError(f"Cannot read the ranges: {error}") from None
        for each in differences:
            if refusal := self._client.description.get("refused", {}).get(each.attribute):
                mistakes.append(f"[{each.section}] {each.attribute}: {refusal}")
            attribute = self._attributes[each.attribute]
            limits = self._lasting(ranges.get(each.attribute), each, differences)
            try:
                codec = self._codecs.get(each.attribute) or _codec(attribute)
                span = limits if any(map(math.isfinite, limits)) else None
                checked(each.attribute, each.saved, codec, span, attribute.expected.unit)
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

    def _names(self, section: str) -> list[str]:
        if section == CONTROLS:
            attributes = self._attributes.items()
            return [n for n, a in attributes if a.described.get("compared", a.kind == "CONTROL")]
        names = self._of_kind(SECTIONS[section])
        return [name for name in names if self._attributes[name].writable]

    def _values(self, names: list[str]) -> dict[str, Any]:
        return {name: value for name in names if (value := self._read(name)) is not None}

    def _read(self, name: str) -> Any:
        (reading,) = self._client.read([name])
        # Firmware may reject or reword a control, and the unit's settings must still be saved.
        if reading.reason in _NOT_TOLD and name in self._names(CONTROLS):
            self.unread[name] = reading.error
        elif reading.reason not in ("", NotSupportedError.reason):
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
        restorable = [name for section in SECTIONS for name in self._names(section)]
        wanted, mistakes = {}, []
        lower, known = {name.lower() for name in restorable}, restorable + self._names(CONTROLS)
        unrestored = [*snapshot.identity, *snapshot.sections.get(CONTROLS, ())]
        if stranded := [key for key in unrestored if key.strip().lower() in lower]:
            mistakes.append(
                f"These settings stand under [identity], which is never restored: "
                f"{', '.join(stranded)}. Is the line [settings] missing above them?"
            )
        elif stray := [key for key in snapshot.identity if key.lower() in map(str.lower, known)]:
            mistakes.append(f"The line [{CONTROLS}] is missing above {', '.join(stray)}.")
        for section, values in snapshot.sections.items():
            for key, value in values.items():
                try:
                    name = known_name(key, known if section == CONTROLS else restorable, "setting")
                    if name in wanted:
                        raise ToolError(f"{name} is given twice.")
                    wanted[name] = self._as_value_of(name, value)
                except (ToolError, InvalidValueError) as error:
                    mistakes.append(f"[{section}] {error}")
                if len(mistakes) > len(restorable) + 100:  # Finding the nearest names is slow.
                    raise ToolError(*mistakes, "The rest was not checked.")
        if mistakes:
            raise ToolError(*mistakes)
        return wanted

    def _as_value_of(self, name: str, value: Any) -> Any:
        attribute = self._attributes[name]
        value = checked(name, _typed(value, attribute.expected), _codec(attribute))
        # A unit may hold what it would not take, so that is refused only if it is to be written.
        with suppress(KeyError, ValueError):
            value = self._codecs[name].accept(value)
        return plain(value)


def _typed(value: Any, expected: Expected) -> Any:
    """A text is taken as `set` takes it."""
    if isinstance(value, list) and expected.is_sequence:
        return [_typed(each, replace(expected, is_sequence=False)) for each in value]
    if expected.choices:
        label = re.sub("[ -]", "_", str(value).strip())
        return known_name(label, expected.choices, f"{expected.label} choice")
    if isinstance(value, str) or (expected.value_type is str and type(value) is int):
        return parse_value(str(value), expected)
    return value


def _own_codecs(class_name: str) -> dict[str, Codec[Any]]:
    """They know more than a description tells, such as a text's form. The class may be absent."""
    try:
        values = INSTRUMENTS[class_name].catalog.with_all_of_driver().attributes
    except (KeyError, ConfigurationError):
        return {}
    return {name: each.parameter.codec for name, each in values.items() if not each.choices}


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
