"""An instrument's settings, read and written through its running device."""

import json
import math
import re
from collections.abc import Callable, Collection
from decimal import Decimal
from typing import Any, NamedTuple

import tango

from device_servers.facility.database import open_database, tango_errors
from device_servers.facility.errors import FacilityError, known_name
from device_servers.facility.snapshot import SECTIONS, Snapshot
from device_servers.registry import INSTRUMENTS
from protocols.codec import Codec, Series
from protocols.errors import InvalidValueError, NotSupportedError, RejectedError
from protocols.option import comma_advice
from protocols.parameter import checked

_MAY_FIT_LATER = (InvalidValueError.reason, RejectedError.reason)
_OF_ONE_UNIT = re.compile("Serial|Firmware|Version|Date|Address")
"""In the name of an identity value that differs between two units of one model."""
_TYPES = {tango.DevDouble: float, tango.DevLong64: int, tango.DevBoolean: bool}


class Difference(NamedTuple):
    section: str
    attribute: str
    now: Any
    """None where the instrument has no such value."""
    saved: Any


class Settings:
    def __init__(self, device: str) -> None:
        if "://" not in device:
            open_database()
        with tango_errors(f"Cannot reach {device}"):
            self._device = tango.DeviceProxy(device)
            self._device.set_source(tango.DevSource.DEV)
            self._class_name: str = self._device.info().dev_class
            self._commands = self._device.get_command_list()
            if "Describe" not in self._commands:
                raise FacilityError(f"{device} is not one of {', '.join(INSTRUMENTS)}.")
            described = json.loads(self._device.Describe())["attributes"]
            self._infos = {info.name: info for info in self._device.attribute_list_query_ex()}
        self._kinds: dict[str, str] = {name: each["kind"] for name, each in described.items()}
        self._displays = {name: each.get("display", {}) for name, each in described.items()}

    def snapshot(self) -> Snapshot:
        identity = [n for n in self._of_kind("IDENTITY") if self._infos[n].max_dim_x == 1]
        return Snapshot(
            self._class_name,
            self._device.dev_name(),
            self._values(identity),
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
            if not _same(each.now, each.saved, self._displays[each.attribute])
        ]

    def model_warning(self, snapshot: Snapshot) -> str:
        """What suggests that the snapshot is from another model, if anything does."""
        saved = {key.lower(): value for key, value in snapshot.identity.items()}
        names = [n for n in self._of_kind("IDENTITY") if n.lower() in saved]
        now = self._values([name for name in names if not _OF_ONE_UNIT.search(name)])
        found = [
            f"{name} is {saved[name.lower()]} in the file and {value} on the device"
            for name, value in now.items()
            if not _same(value, _number(str(saved[name.lower()]), None), {})
            and str(value).lower().split() != str(saved[name.lower()]).lower().split()
        ]
        return f"The file seems to be from another model: {'; '.join(found)}." if found else ""

    def check_ranges(self, differences: list[Difference]) -> None:
        """Check every value before the first write, so that no unit is left half restored."""
        mistakes, ranges = [], self._ranges()
        for each in differences:
            info = self._infos[each.attribute]
            low, high = self._lasting(ranges.get(each.attribute), each, differences)
            limits = (
                max(low, _number(info.min_value, low)),
                min(high, _number(info.max_value, high)),
            )
            try:
                if any(map(math.isfinite, limits)):
                    checked(info.name, each.saved, _codec(info), limits, info.unit)
            except InvalidValueError as error:
                mistakes.append(f"[{each.section}] {error}")
        if mistakes:
            raise FacilityError(*mistakes)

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
            raise FacilityError(*(_not_restored(each, refusals) for each in left))

    def _ranges(self) -> dict[str, list[float]]:
        """What this model takes now. An older server cannot tell."""
        if "DescribeRanges" not in self._commands:
            return {}
        with tango_errors("Cannot read the ranges"):
            return dict(json.loads(self._device.DescribeRanges()))

    def _lasting(
        self, limits: list[float] | None, one: Difference, all_: list[Difference]
    ) -> tuple[float, float]:
        """Leave out a bound that is another setting, such as a limit, and is about to change."""
        low, high = limits or (-math.inf, math.inf)
        unit = self._infos[one.attribute].unit
        changing = [
            each.now
            for each in all_
            if unit and each is not one and self._infos[each.attribute].unit == unit
        ]
        return -math.inf if low in changing else low, math.inf if high in changing else high

    def _of_kind(self, kind: str) -> list[str]:
        return [name for name, its_kind in self._kinds.items() if its_kind == kind]

    def _writable(self, section: str) -> list[str]:
        names = self._of_kind(SECTIONS[section])
        return [name for name in names if self._infos[name].writable == tango.READ_WRITE]

    def _values(self, names: list[str]) -> dict[str, Any]:
        return {name: value for name in names if (value := self._read(name)) is not None}

    def _read(self, name: str) -> Any:
        with tango_errors(f"Cannot read {name}"):
            try:
                value = self._device.read_attribute(name).value
            except tango.DevFailed as error:
                if error.args[0].reason != NotSupportedError.reason:
                    raise
                return None
        if value is not None and (labels := self._infos[name].enum_labels):
            return labels[value]
        if hasattr(value, "tolist"):
            return value.tolist()
        return list(value) if isinstance(value, tuple) else value

    def _write(self, name: str, value: Any) -> str:
        """Returns why the device refused it, if it did."""
        labels = list(self._infos[name].enum_labels)
        with tango_errors(f"Stopped at {name}"):
            try:
                self._device.write_attribute(name, labels.index(value) if labels else value)
            except tango.DevFailed as error:
                if error.args[0].reason not in (*_MAY_FIT_LATER, NotSupportedError.reason):
                    raise
                return str(error.args[0].desc)
        return ""

    def _checked(self, snapshot: Snapshot) -> dict[str, Any]:
        """The device says what is a setting, so an edited file cannot make us move anything."""
        if snapshot.class_name.lower() != self._class_name.lower():
            raise FacilityError(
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
                        raise FacilityError(f"{name} is given twice.")
                    wanted[name] = _as_value_of(self._infos[name], value)
                except (FacilityError, InvalidValueError) as error:
                    mistakes.append(f"[{section}] {error}{comma_advice(value)}")
                if len(mistakes) > len(restorable) + 100:  # Finding the nearest names is slow.
                    raise FacilityError(*mistakes, "The rest was not checked.")
        if mistakes:
            raise FacilityError(*mistakes)
        return wanted


def _as_value_of(info: Any, value: Any) -> Any:
    if info.enum_labels:
        return known_name(str(value), info.enum_labels, f"{info.name} choice")
    codec = _codec(info)
    if codec.value_type in (int, float) and isinstance(value, str):
        value = _number(value, value)
    accepted = checked(info.name, value, codec)
    return list(accepted) if isinstance(accepted, tuple) else accepted


def _codec(info: Any) -> Codec[Any]:
    value_type = _TYPES.get(info.data_type, str)
    is_scalar = info.data_format == tango.SCALAR
    return Codec(value_type) if is_scalar else Series(value_type, info.max_dim_x)


def _number(text: str, otherwise: Any) -> Any:
    try:
        return float(text)
    except ValueError:
        return otherwise


def _same(now: Any, saved: Any, display: dict[str, Any]) -> bool:
    """A number may have been saved with more digits than it has now, as older releases did."""
    if isinstance(now, list) and isinstance(saved, list):
        pairs = zip(now, saved, strict=False)
        return len(now) == len(saved) and all(_same(*pair, display) for pair in pairs)
    if isinstance(now, float) and isinstance(saved, float):
        return math.isclose(now, saved, rel_tol=1e-9, abs_tol=0.500001 * _last_digit(now, display))
    return bool(now == saved)


def _last_digit(value: float, display: dict[str, Any]) -> float:
    """What the last digit is worth, by the declared format, which Jive cannot change."""
    declared = display.get("format" if display.get("logarithmic") else "instead_of")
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
