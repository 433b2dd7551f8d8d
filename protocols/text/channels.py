"""Values and commands that are declared once, and offered for each channel of an instrument."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Generic, Self, TypeVar, overload

from protocols.command import commands_of, upper_camel
from protocols.parameter import DEFAULT_GROUPS, Parameter
from protocols.register import Bits, Computed, Register
from protocols.text.driver import TextDriver
from protocols.text.forms import form_of
from protocols.text.values import Ask

T = TypeVar("T")


class Channel:
    """A subclass declares parameters and commands, with {ch} for the channel in their texts.

    Its methods, and the functions that its parameters name, get the channel as a driver's get
    the driver.
    """

    def __init__(
        self, driver: TextDriver, ch: str, parameters: dict[Parameter[Any], Parameter[Any]]
    ):
        self.driver, self.ch, self._parameters = driver, ch, parameters

    def read(self, parameter: Parameter[T]) -> T:
        return self.driver.read(self._parameters[parameter])  # type: ignore[no-any-return]

    def write(self, parameter: Parameter[T], value: T) -> None:
        self.driver.write(self._parameters[parameter], value)

    def ask(self, question: str, reply: str) -> Any:
        return self.driver.ask(question.replace("{ch}", self.ch), reply.replace("{ch}", self.ch))

    def send(self, command: str, *values: object) -> None:
        self.driver.send(command.replace("{ch}", self.ch), *values)


C = TypeVar("C", bound=Channel)


class Channels(Generic[C]):
    """`loop = Channels(Loop, "12")` gives a driver `loop1_setpoint`, and `loop["1"].setpoint`."""

    def __init__(self, channel_class: type[C], labels: Iterable[object]) -> None:
        self._channel_class, self._labels = channel_class, [str(each) for each in labels]
        self._members: dict[str, _Members[C]] = {}
        if not issubclass(channel_class, Channel):
            raise TypeError(f"{channel_class.__name__} must be a subclass of Channel.")
        if not all(each.isascii() and each.isalnum() for each in self._labels):
            raise ValueError(f"The channels {self._labels} must be letters or digits.")

    def __set_name__(self, owner: type[TextDriver], name: str) -> None:
        for label in self._labels:
            members = self._members[label] = _Members(
                self._channel_class, name, label, self._labels
            )
            for key, member in members.by_name().items():
                if key in vars(owner):
                    raise TypeError(f"{owner.__name__} has two members named {key}.")
                setattr(owner, key, member)

    @overload
    def __get__(self, driver: None, owner: type) -> Self: ...

    @overload
    def __get__(self, driver: TextDriver, owner: type) -> dict[str, C]: ...

    def __get__(self, driver: TextDriver | None, owner: type) -> Any:
        return self if driver is None else {ch: m.of(driver) for ch, m in self._members.items()}


class _Members(Generic[C]):
    """What one channel adds to its driver's class."""

    def __init__(self, channel_class: type[C], name: str, label: str, labels: list[str]) -> None:
        self._class, self._label = channel_class, label
        self._position, self._count = labels.index(label), len(labels)
        self._prefix = f"{name}{'' if label.isdigit() else '_'}{label.lower()}_"
        self._title = f"{name.replace('_', ' ').capitalize()} {label}"
        members = {k: v for base in reversed(channel_class.__mro__) for k, v in vars(base).items()}
        self._parameters = {p: copy.copy(p) for p in members.values() if isinstance(p, Parameter)}
        for parameter in self._parameters.values():
            self._adapt(parameter)

    def of(self, driver: TextDriver) -> C:
        return self._class(driver, self._label, self._parameters)

    def by_name(self) -> dict[str, Any]:
        commands = (self._command(*each) for each in commands_of(self._class).items())
        return {p.name: p for p in self._parameters.values()} | {m.__name__: m for m in commands}

    def _adapt(self, parameter: Parameter[Any]) -> None:
        parameter.name = self._prefix + parameter.name
        parameter.register = self._register(parameter.register)
        parameter.doc = f"{self._title}: {self._text(parameter.doc)}"
        parameter.confirm = self._text(parameter.confirm)
        parameter.main = parameter.main and self._position == 0
        parameter.follows = tuple(map(self._own, parameter.follows))
        for key in ("limits", "requires", "target", "doubtful"):
            setattr(parameter, key, self._on_channel(getattr(parameter, key)))
        hints = parameter.hints = parameter.hints.copy()
        is_usual = hints["group"] == DEFAULT_GROUPS[parameter.kind]
        hints["group"] = self._title if is_usual else self._text(hints["group"])
        hints["versus"], hints["threshold_of"] = map(
            self._own, (hints["versus"], hints["threshold_of"])
        )
        if presets := hints["presets"]:
            go, store = (upper_camel(self._prefix) + each for each in (presets.go, presets.store))
            hints["presets"] = replace(presets, of=self._own(presets.of), go=go, store=store)
        vars(parameter).update(hints)

    def _register(self, register: Register) -> Register:
        if isinstance(register, Bits):
            return replace(register, of=self._register(register.of))
        if isinstance(register, Computed):
            return Computed(self._on_channel(register.get), self._on_channel(register.set))
        if not isinstance(register, Ask):
            raise TypeError(f"A Channel takes an Ask, Bits or Computed, not {register!r}.")
        status = register.status
        status = status and status._replace(register=self._register(status.register))
        texts = {
            k: self._text(getattr(register, k)) for k in ("question", "reply", "set", "example")
        }
        ask = replace(register, status=status, **texts)  # type: ignore[arg-type]
        if not ask.each:
            return ask
        if len(ask.indices) != 1 or "{ch}" in register.reply + register.example:
            raise ValueError(f"With each=, choose one field of {ask.reply!r}, and use no {{ch}}.")
        if ask.set and "{ch}" not in register.set:
            raise ValueError(
                f"With each=, the command {ask.set!r} must name its channel as {{ch}}."
            )
        first = self._position * len(form_of(ask.reply).fields)
        return replace(
            ask,
            reply=ask.each.join([ask.reply] * self._count),
            example=ask.example and ask.each.join([ask.example] * self._count),
            set=form_of(ask.set).renumbered(first),
            index=first + ask.indices[0],
            each="",
        )

    def _command(self, name: str, method: Any) -> Any:
        run, declared = self._on_channel(method), method.command
        run.__name__, run.__doc__ = self._prefix + name, method.__doc__
        run.command = replace(
            declared,
            name=upper_camel(self._prefix) + declared.name,
            doc=f"{self._title}: {self._text(declared.doc)}",
            changes=declared.changes and tuple(map(self._own, declared.changes)),
            confirm=self._text(declared.confirm),
            group=self._text(declared.group) or self._title,
        )
        if declared.in_steps:
            run.steps = self._on_channel(method.steps)
        return run

    def _on_channel(self, function: Any) -> Any:
        """A function of a channel as one of its driver. Anything else stays as it is."""
        if not callable(function):
            return function
        return lambda driver, *given, **named: function(self.of(driver), *given, **named)

    def _own(self, parameter: Any) -> Any:
        return self._parameters.get(parameter, parameter)

    def _text(self, text: str) -> str:
        return text.replace("{ch}", self._label)
