"""The form of a line: literal text with fields in braces, as `str.format` writes them."""

import functools
import math
import re
import string
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

_SPEC = re.compile(r"\+?0?(?P<width>[1-9]\d*)?(?P<precision>\.\d+)?(?P<type>[dxXfeEgGs])")
_NUMBER = r" *[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?"
_PATTERNS = {"d": r" *[+-]?\d+", "x": r" *[0-9A-Fa-f]+"} | dict.fromkeys("feg", _NUMBER)


@dataclass(frozen=True)
class Field:
    index: int
    """Which of a reply's values it holds."""
    spec: str
    type: str
    """d, x, f, e, g or s, or | for one of a few words."""
    width: int
    is_exact: bool
    """It has a width or a precision, which shows a lost or added digit."""
    after: str
    """The literal text that follows it."""

    @property
    def pattern(self) -> str:
        if self.type == "|":
            return "|".join(map(re.escape, self.spec.split("|")))
        if self.width:
            return f"[ -~]{{{self.width}}}"
        return _PATTERNS.get(self.type) or rf"[^\x00-\x1f\x7f-\xff{re.escape(self.after[:1])}]*"

    def parse(self, text: str) -> Any:
        """Raises ValueError."""
        if self.type in "|s":
            return text if self.type == "|" else text.strip()
        if re.fullmatch(_PATTERNS[self.type], text):
            value = int(text, 16 if self.type == "x" else 10) if self.type in "dx" else float(text)
            is_as_declared = not self.is_exact or format(value, self.spec).lower() == text.lower()
            if is_as_declared and abs(value) < math.inf:
                return value
        raise ValueError(text)

    def write(self, value: Any) -> str:
        """Raises ValueError. A number is rounded to the precision, but nothing is cut off."""
        if self.type in "dx" and isinstance(value, float) and value.is_integer():
            value = int(value)
        text = str(value) if self.type == "|" else format(value, self.spec)
        is_whole = self.type != "s" or text.startswith(value)
        if not (is_whole and re.fullmatch(self.pattern, text)):
            raise ValueError(text)
        return text


class Form:
    """`markers` are texts that may stand in any field, in place of a value."""

    def __init__(self, template: str, markers: tuple[str, ...]) -> None:
        self.template, self.markers = template, markers
        literals, found = [""], []
        for literal, name, spec, _ in string.Formatter().parse(template):
            literals[-1] += literal
            if name is not None:
                found.append((name, spec or ""))
                literals.append("")
        self._start = literals[0]
        self.fields = [self._field(n, *each, literals[n + 1]) for n, each in enumerate(found)]
        marked = "".join(f"{re.escape(each)}|" for each in markers)
        # Atomic groups: trying other ways to split a line could take exponential time.
        rest = "".join(
            f"(?>({marked}{each.pattern}){re.escape(each.after)}{'$' * (each is self.fields[-1])})"
            for each in self.fields
        )
        self._pattern = re.compile(re.escape(self._start) + rest, re.ASCII)

    def split(self, line: str) -> tuple[str, ...] | None:
        """The text of each field, or None unless the whole line has this form."""
        if not (found := self._pattern.fullmatch(line)):
            return None
        try:
            for field, text in zip(self.fields, found.groups(), strict=True):
                if text not in self.markers:
                    field.parse(text)
        except ValueError:
            return None
        return found.groups()

    def join(self, texts: Sequence[str] | Mapping[int, str]) -> str:
        return self._start + "".join(texts[each.index] + each.after for each in self.fields)

    def renumbered(self, first: int) -> str:
        """The template, for a reply in which its fields begin at `first`."""
        fields = (
            f"{{{first + each.index}:{each.spec}}}{_escaped(each.after)}" for each in self.fields
        )
        return _escaped(self._start) + "".join(fields)

    def _field(self, position: int, name: str, spec: str, after: str) -> Field:
        found = _SPEC.fullmatch(spec)
        if not (found or "|" in spec) or (name and not name.isdigit()):
            raise ValueError(
                f"{self.template!r} has a field that is not understood. Write one as {{:d}}, "
                "{:f}, {:.2e}, {:04X}, {:s} or {:ON|OFF}. Only a Channel has {ch}."
            )
        index = int(name or position)
        if not found:
            return Field(index, spec, "|", 0, False, after)
        width = int(found["width"] or 0)
        is_exact = bool(width or found["precision"])
        return Field(index, spec, found["type"].lower(), width, is_exact, after)


def _escaped(literal: str) -> str:
    return literal.replace("{", "{{").replace("}", "}}")


@functools.lru_cache(maxsize=4096)
def form_of(template: str, markers: tuple[str, ...] = ()) -> Form:
    return Form(template, markers)
