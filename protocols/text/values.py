"""A value of a text protocol: its question, the form of its reply, and its command."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from protocols.errors import (
    BusyError,
    InstrumentError,
    InvalidValueError,
    NoMeasurementError,
    OutcomeUnknownError,
    RejectedError,
)
from protocols.register import Bits, Register
from protocols.text.forms import Form, form_of

if TYPE_CHECKING:
    from protocols.text.driver import TextDriver

Texts = tuple[str, ...]


@dataclass(frozen=True)
class Reply(Register):
    """The texts of a reply's fields. The values that stand in one reply share its read."""

    question: str
    template: str
    markers: tuple[str, ...]

    @property
    def form(self) -> Form:
        return form_of(self.template, self.markers)

    def read(self, driver: "TextDriver", /) -> Texts:
        return driver._converse(self.question, lambda each: each.ask(self.form))

    def value(self, texts: Texts, index: int) -> Any:
        if texts[index] in self.markers:
            raise NoMeasurementError(f"{self.question!a} gives {texts[index]!a}, and no value.")
        return self.form.fields[index].parse(texts[index])


class Status(NamedTuple):
    register: Register
    good: tuple[object, ...]
    doubtful: tuple[object, ...]


@dataclass(frozen=True)
class Ask(Register):
    """`ask[1]` is the second field of the reply. The fields of `set` are the reply's, in their
    order or by number, as in "RATE {1:.1f}".
    """

    question: str
    reply: str
    _: KW_ONLY
    set: str = ""
    invalid: tuple[str, ...] = ()
    """Texts that stand in a field when there is no value."""
    each: str = ""
    """In a Channel: one reply holds this form for every channel, with this text between."""
    example: str = ""
    """A reply from the manual. It must fit the form, and the derived simulator starts with it."""
    index: int | None = field(default=None, repr=False)
    status: Status | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        markers = [self.invalid] if isinstance(self.invalid, str) else self.invalid
        object.__setattr__(self, "invalid", tuple(markers))

    def __getitem__(self, index: int) -> "Ask":
        count = len(form_of(self.reply.replace("{ch}", "")).fields)
        return replace(self, index=range(count)[index])

    def valid_if(
        self, status: Register, good: Collection[object], doubtful: Collection[object] = ()
    ) -> "Ask":
        """Any other content of `status`, known or not, means that there is no measurement."""
        if not isinstance(status, Ask | Bits):
            raise TypeError("A status is an Ask, or Bits of one. A parameter has it as `register`.")
        if isinstance(good, str) or isinstance(doubtful, str):
            raise TypeError('Give the codes of a status as a list, such as ["OK"].')
        return replace(self, status=Status(status, tuple(good), tuple(doubtful)))

    @property
    def whole(self) -> Reply:
        return Reply(self.question, self.reply, self.invalid)

    @property
    def indices(self) -> range:
        """Of the reply's fields that make this value. More than one make a sequence."""
        every = range(len(self.whole.form.fields))
        return every if self.index is None else every[self.index : self.index + 1]

    @property
    def writable(self) -> bool:
        fields = form_of(self.set).fields if self.set else ()
        return bool(fields) and {each.index for each in fields}.issuperset(self.indices)

    def check(self) -> None:
        """Raise ValueError for a mistake in the declaration."""
        form = self.whole.form
        if form_of(self.question).fields or self.each:
            raise ValueError(f"The question {self.question!r} has a field, or needs a Channel.")
        if not form.fields or any(each.index != n for n, each in enumerate(form.fields)):
            raise ValueError(f"The reply {self.reply!r} needs fields without numbers, as {{:f}}.")
        sent = [each.index for each in form_of(self.set).fields]
        if self.set and not 0 <= max(sent, default=-1) < len(form.fields):
            raise ValueError(f"The command {self.set!r} needs fields that {self.reply!r} has.")
        if self.example and form.split(self.example) is None:
            raise ValueError(f"The example {self.example!r} does not fit {self.reply!r}.")

    def fetch(self, driver: "TextDriver", /) -> Any:
        return self.read(driver)  # The reply is what is kept for the call.

    def read(self, driver: "TextDriver", /) -> Any:
        reply, status = self.whole, self.status
        if status is None:
            return self.value_in(reply.fetch(driver))
        other = status.register.whole
        before = other.fetch(driver)
        is_doubtful, texts = self._is_doubtful(status, before), before
        if other != reply:  # A sensor may fail or recover between two questions.
            texts, after = reply.read(driver), other.read(driver)
            other.remember(driver, after)
            is_doubtful |= self._is_doubtful(status, after)
        driver._doubts[self] = is_doubtful
        return self.value_in(texts)

    def value_in(self, texts: Texts) -> Any:
        values = tuple(self.whole.value(texts, index) for index in self.indices)
        return values[0] if len(values) == 1 else values

    def write(self, driver: "TextDriver", raw: Any, /) -> None:
        reply, command, dialect = self.whole, form_of(self.set), driver.dialect
        places = {each.index: each for each in command.fields}
        values = [raw] if len(self.indices) == 1 else raw
        if len(values) != len(self.indices):
            raise InvalidValueError(f"Give {len(self.indices)} values, not {len(values)}.")
        texts = {
            n: dialect.text_for(places[n], v) for n, v in zip(self.indices, values, strict=True)
        }
        wanted = {n: places[n].parse(text) for n, text in texts.items()}
        if others := places.keys() - texts.keys():
            present = self._present(driver, others)
            for n in others:
                wanted[n] = reply.value(present, n)
                texts[n] = dialect.text_for(places[n], wanted[n])
                if places[n].parse(texts[n]) != wanted[n]:  # Our format would round it.
                    texts[n] = present[n].strip()
        line = command.join(texts)
        held = driver._converse(line, lambda each: each.command(reply.form))
        if dialect.ack is None:
            with confirming(line):
                held = reply.read(driver)
            reply.remember(driver, held)
        if held and any(
            held[n] in reply.markers or reply.value(held, n) != wanted[n] for n in wanted
        ):
            raise RejectedError(
                f"After {line!a} the instrument holds {reply.form.join(held)!a}. "
                "It has refused or altered the value, or the command was damaged."
            )

    def _present(self, driver: "TextDriver", others: Collection[int]) -> Texts:
        """The reply whose `others` a command sends back. A damaged one must not be stored."""
        first = self.whole.read(driver)
        second = first if driver.dialect.checksum else self.whole.read(driver)
        if any(first[n] != second[n] or first[n] in self.invalid for n in others):
            raise BusyError(
                f"Nothing was sent, because {self.set!a} needs steady values from "
                f"{self.question!a}, which gave {first!a} and {second!a}."
            )
        return first

    def _is_doubtful(self, status: Status, texts: Texts) -> bool:
        code = _content(status.register, texts)
        if code not in status.good + status.doubtful:
            raise NoMeasurementError(
                f"{self.question!a} has no measurement: its status is {code!a}."
            )
        return code not in status.good


def _content(register: Any, texts: Texts) -> Any:
    if isinstance(register, Bits):
        return (_content(register.of, texts) & register.mask) // (register.mask & -register.mask)
    return register.value_in(texts)


def asks_in(register: Register) -> Iterator[Ask]:
    """The register's own question, then that of its status."""
    if isinstance(register, Bits):
        yield from asks_in(register.of)
    elif isinstance(register, Ask):
        yield register
        if register.status:
            yield from asks_in(register.status.register)


@contextmanager
def confirming(command: str) -> Iterator[None]:
    """Around the read that follows a command without an acknowledgement."""
    try:
        yield
    except InstrumentError as error:
        raise OutcomeUnknownError(
            f"{command!a} was sent but not confirmed, so it may or may not have run. "
            f"It was not sent again: read the instrument's state. {error}"
        ) from error
