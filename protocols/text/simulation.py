"""A simulator that is derived from a text driver, and so shares every mistake in it."""

import math
from contextlib import suppress
from enum import Enum
from typing import Any, ClassVar

from protocols.parameter import Parameter
from protocols.simulation import Simulator
from protocols.text.dialect import AS_COMMAND, AS_REPLY, ENCODING
from protocols.text.driver import TextDriver
from protocols.text.forms import Field, form_of
from protocols.text.values import Ask, asks_in


class TextSimulator(Simulator):
    """Answers each declared question, and stores what each declared command sets.

    `simulator["loop1_setpoint"]` gets or sets a parameter's value, and `replies` holds the text
    of the reply to each question.
    """

    driver_class: ClassVar[type[TextDriver]]

    @staticmethod
    def of(driver_class: type[TextDriver]) -> "type[TextSimulator]":
        name = f"{driver_class.__name__}Simulator"
        return type(name, (TextSimulator,), {"driver_class": driver_class, "__module__": __name__})

    def __init__(self, baud_rate: int | None = None, address: int | None = None) -> None:
        declared = self.driver_class
        super().__init__(baud_rate or declared.baud_rate.default)
        self.stop_bits = declared.stop_bits
        self.data_and_parity_bits = declared.data_bits.default + (declared.parity.default != "none")
        factory = getattr(getattr(declared, "address", None), "default", None)
        self.address = factory if address is None else address
        self._dialect, self._parameters = declared.dialect, declared.declared(Parameter)
        self._asks = [ask for each in self._parameters.values() for ask in asks_in(each.register)]
        self.replies: dict[str, str] = {}
        self._choose_first_values()
        self.power_on()

    def __getitem__(self, name: str) -> Any:
        ask = self._ask_of(name)
        return self._parameters[name].codec.decode(ask.value_in(self._texts(ask)))

    def __setitem__(self, name: str, value: Any) -> None:
        ask, codec = self._ask_of(name), self._parameters[name].codec
        raw = codec.encode(codec.accept(value))
        self._store(ask, dict(zip(ask.indices, raw if codec.max_length else [raw], strict=True)))

    def power_on(self) -> None:
        self._heard, self._enquired, self._replied_at = "", "", -math.inf

    def receive(self, byte: int) -> None:
        dialect = self._dialect
        if not self._heard and self.now - self._replied_at < dialect.gap:
            self.violations.append(f"A request came within {dialect.gap:g} s of a reply.")
        self._heard = (self._heard + chr(byte))[-2 * dialect.longest :]
        if self._heard == dialect.enquiry:
            self._heard = ""
            if self._enquired:
                self._say("", self.replies[self._enquired])
        elif self._heard.endswith(dialect.request_end):
            line, self._heard, self._enquired = (
                self._heard.removesuffix(dialect.request_end),
                "",
                "",
            )
            if (text := dialect.unwrap(dialect.request_start, line, self.address)) is not None:
                self._say("" if dialect.echo is None else line + dialect.echo, self.answer(text))

    def answer(self, request: str) -> str | None:
        """The text of the answer, if any. Override this to give the instrument some behaviour.

        A request that no value declares counts as a command, and is only noted in `actions`.
        """
        if request in self.replies:
            self.requests[request] += 1
            if not self._dialect.enquiry:
                return self.replies[request]
            self._enquired = request
            return self._ack(request, "")
        self.did(request)
        for ask in self._asks:
            if ask.set and (texts := form_of(ask.set).split(request)):
                sent = zip(form_of(ask.set).fields, texts, strict=True)
                with suppress(ValueError):  # The reply cannot hold it, so it stays as it was.
                    self._store(ask, {place.index: place.parse(text) for place, text in sent})
                return self._ack(request, self.replies[ask.question])
        return self._ack(request, "")

    def _ack(self, request: str, reply: str) -> str | None:
        ack = self._dialect.ack
        if ack is None or ack in (AS_COMMAND, AS_REPLY):
            return ack and (request if ack == AS_COMMAND else reply)
        return _blank_line(ack)

    def _say(self, echo: str, text: str | None) -> None:
        dialect, line = self._dialect, ""
        if text is not None:
            line = dialect.wrap(dialect.reply_start, text, self.address) + dialect.reply_end
        if message := echo + line + dialect.prompt:
            self.send(message.encode(ENCODING))
            self._replied_at = self.now

    def _choose_first_values(self) -> None:
        """An example if there is one, or else values that the driver takes for valid."""
        self.replies |= {ask.question: _blank_line(ask.reply) for ask in self._asks}
        for name, parameter in self._parameters.items():
            codec, limits = parameter.codec, parameter.limits
            if isinstance(parameter.register, Ask) and not codec.max_length:
                if issubclass(codec.value_type, Enum | bool):
                    self[name] = codec.value_type is not bool and next(iter(codec.value_type))
                elif isinstance(limits, tuple):
                    self[name] = min(max(0, limits[0]), limits[1])
        for status in (ask.status for ask in self._asks):
            if status and status.good and isinstance(status.register, Ask):
                self._store(status.register, {status.register.indices[0]: status.good[0]})
        self.replies |= {ask.question: ask.example for ask in self._asks if ask.example}

    def _ask_of(self, name: str) -> Ask:
        if not isinstance(register := self._parameters[name].register, Ask):
            raise KeyError(f"{name} is not an Ask. Set its text in replies.")
        return register

    def _texts(self, ask: Ask) -> tuple[str, ...]:
        if (texts := ask.whole.form.split(reply := self.replies[ask.question])) is None:
            raise ValueError(f"{reply!r} does not fit {ask.reply!r}.")
        return texts

    def _store(self, ask: Ask, values: dict[int, Any]) -> None:
        form, texts = ask.whole.form, list(self._texts(ask))
        for index, value in values.items():
            field = form.fields[index]
            is_free = field.type in "feg" and not field.is_exact  # Python would keep six digits.
            texts[index] = repr(float(value)) if is_free else field.write(value)
        self.replies[ask.question] = form.join(texts)


def _blank_line(template: str) -> str:
    form = form_of(template)
    return form.join([_blank(each) for each in form.fields])


def _blank(field: Field) -> str:
    return field.write({"|": field.spec.split("|")[0], "s": "0"}.get(field.type, 0))
