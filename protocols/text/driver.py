"""The base of a driver whose instrument speaks lines of text."""

import functools
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

from protocols.driver import Driver, baud_rate_option
from protocols.errors import ConfigurationError
from protocols.option import Option, whole_number
from protocols.parameter import Kind, Parameter
from protocols.text.conversation import Conversation
from protocols.text.dialect import Dialect
from protocols.text.forms import form_of
from protocols.text.values import Ask, Reply, asks_in, confirming

T = TypeVar("T")
_BYTES_IN_A_FIELD = 8


class TextDriver(Driver):
    """A subclass declares its `dialect`, its `baud_rates` with the factory's first, and values."""

    dialect: ClassVar[Dialect]
    baud_rates = (9600,)
    bytes_per_read = 0

    def __init_subclass__(cls, **defaults: object) -> None:
        own = vars(cls)
        for name in own.keys() & {*dir(TextDriver), "address", "link", "options"}:
            if isinstance(own[name], Parameter):
                raise TypeError(f"Every driver has its own {name}. Rename the parameter.")
            if name in TextDriver.declared(Option) and not isinstance(own[name], Option):
                raise TypeError(f"Write class {cls.__name__}(TextDriver, {name}={own[name]!r}).")
        if "baud_rates" in own and "baud_rate" not in own:
            cls._add("baud_rate", baud_rate_option(cls.baud_rates, cls.baud_rates[0]))
        if (addresses := own.get("bus_addresses")) and "address" not in own:
            form = whole_number(addresses[0], addresses[-1])
            cls._add("address", Option(form, default=addresses[0], doc="The unit's address"))
        super().__init_subclass__(**defaults)
        for parameter in cls.declared(Parameter).values():
            for ask in asks_in(parameter.register):
                ask.check()
                is_inherited = getattr(parameter.doubtful, "func", None) is _doubts
                if ask.status and ask.status.doubtful and not is_inherited:
                    parameter.doubtful = functools.partial(_doubts, ask, parameter.doubtful)

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        super().__init__(port, name=name, **options)
        self._doubts: dict[Ask, bool] = {}
        replies, dialect, settings = self._replies(), self.dialect, self.link.settings
        settings.gap = dialect.gap
        if not self.bytes_per_read:
            sizes = [
                len(each.question) + _BYTES_IN_A_FIELD * len(each.form.fields) for each in replies
            ]
            usual = sum(sizes) / len(sizes) + dialect.gap / settings.byte_seconds
            vars(self)["bytes_per_read"] = round(usual)

    def ask(self, question: str, reply: str) -> Any:
        """For a command that only reads: the reply's value, or a tuple if it has several."""
        return Ask(question, reply).read(self)

    def send(self, command: str, *values: object) -> None:
        """Send a command once, with `values` in its fields, as in `send("ZERO {:d}", 2)`.

        In a dialect without an acknowledgement, this shows only that the unit is still there.
        """
        form = form_of(command)
        line = form.join({f.index: self.dialect.text_for(f, values[f.index]) for f in form.fields})
        self._converse(line, lambda each: each.command(None))
        if self.dialect.ack is None:
            with confirming(line):
                self._ping()

    def _converse(self, text: str, talk: Callable[[Conversation], T]) -> T:
        settings = self.link.settings
        return self.exchange(lambda wire: talk(Conversation(wire, self.dialect, settings, text)))

    def _ping(self) -> None:
        self.fetch(self._replies()[0])

    @classmethod
    @functools.cache
    def _replies(cls) -> list[Reply]:
        """Identities first, because their form tells this instrument from others."""
        parameters = sorted(
            cls.declared(Parameter).values(), key=lambda p: p.kind is not Kind.IDENTITY
        )
        found = [ask.whole for each in parameters for ask in asks_in(each.register)]
        if not (found and hasattr(cls, "dialect")):
            raise ConfigurationError(
                f"{cls.__name__} needs a dialect, and a Parameter with an Ask."
            )
        return found

    @classmethod
    def _add(cls, name: str, member: Any) -> None:
        setattr(cls, name, member)
        member.__set_name__(cls, name)


def _doubts(
    ask: Ask, own: Callable[[Any, Any], bool] | None, driver: TextDriver, value: Any
) -> bool:
    return driver._doubts.get(ask, False) or bool(own and own(driver, value))
