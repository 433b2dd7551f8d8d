"""A driver's configuration: keyword arguments in a script, properties in Tango."""

import re
from collections.abc import Callable, Collection
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Generic, Self, TypeVar, overload

from protocols.errors import ConfigurationError

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


@dataclass(frozen=True)
class Form(Generic[T_co]):
    """What an option accepts. `convert` takes text and raises ValueError."""

    allowed: str
    convert: Callable[[str], T_co]
    multiline: bool = False
    """The text may be several lines, which a caller can also give as a sequence."""


@dataclass(eq=False)
class Option(Generic[T]):
    form: Form[T]
    _: KW_ONLY
    default: T
    doc: str
    required: bool = False
    kept: bool = False
    """The driver sets it, in `options`, to remember something over a restart. Users do not."""
    name: str = field(default="", init=False)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    @overload
    def __get__(self, driver: None, owner: type) -> Self: ...

    @overload
    def __get__(self, driver: object, owner: type) -> T: ...

    def __get__(self, driver: Any, owner: type) -> Any:
        return self if driver is None else driver.options[self.name]

    def __set__(self, driver: object, value: T) -> None:
        raise AttributeError(f"{self.name} is given when the driver is made.")

    @staticmethod
    def as_lines(value: object) -> list[str]:
        """A value as the text that a Tango property would hold."""
        items = value if isinstance(value, list | tuple) else [] if value is None else [value]
        lines = (line.strip() for item in items for line in _as_text(item).split("\n"))
        return [line for line in lines if line]

    def parse(self, value: object, called: str) -> T:
        """Convert a given value. None or blank is unset. Errors name the option as `called`."""
        lines = self.as_lines(value)
        if not lines:
            if self.required:
                raise ConfigurationError(f"{called} is not set. Allowed: {self.form.allowed}.")
            return self.default
        text = "\n".join(lines)
        try:
            if "\n" in text and not self.form.multiline:
                raise ValueError(text)
            return self.form.convert(text)
        except ValueError:
            raise ConfigurationError(
                f"{called} cannot be {text[:200]!a}. Allowed: {self.form.allowed}."
                + comma_advice(text)
            ) from None


def comma_advice(value: object) -> str:
    """What to add to the refusal of a value, if it is a number with a decimal comma."""
    has_comma = re.fullmatch(r"\s*[+-]?\d+,\d+([eE][+-]?\d+)?\s*", str(value))
    return " Write a decimal point, not a comma." if has_comma else ""


def whole_number(low: int, high: int) -> Form[int]:
    def convert(text: str) -> int:
        if not re.fullmatch(r"[0-9]+", text) or not low <= int(text) <= high:
            raise ValueError(text)
        return int(text)

    return Form(f"a whole number from {low} to {high}", convert)


def real_number(low: float, high: float, unit: str = "") -> Form[float]:
    def convert(text: str) -> float:
        if "_" in text or not low <= float(text) <= high:
            raise ValueError(text)
        return float(text)

    return Form(f"a number from {low:g} to {high:g} {unit}".rstrip(), convert)


def one_of(choices: Collection[T]) -> Form[T]:
    """One of `choices` as it prints, in any letter case."""
    return _lookup(", ".join(map(str, choices)), {str(c).lower(): c for c in choices})


def _lookup(allowed: str, words: dict[str, T]) -> Form[T]:
    def convert(text: str) -> T:
        if text.lower() not in words:
            raise ValueError(text)
        return words[text.lower()]

    return Form(allowed, convert)


BOOLEAN = _lookup(
    "true or false",
    dict.fromkeys(("true", "yes", "on", "1"), True)
    | dict.fromkeys(("false", "no", "off", "0"), False),
)


def _as_text(item: object) -> str:
    if isinstance(item, bool):
        return str(item).lower()
    return " ".join(map(str, item)) if isinstance(item, list | tuple) else str(item)
