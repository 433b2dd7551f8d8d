"""How a Tango class declares its attributes, properties and commands."""

import functools
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from typing import Any

import tango
from tango.server import attribute, command, device_property

from device_servers.core.metadata import (
    attribute_configuration,
    command_doc,
    command_type,
    display_of,
    is_text,
    label_of,
)
from protocols.catalog import Catalog, Value
from protocols.command import Argument, Command, command_of
from protocols.driver import Driver
from protocols.errors import ConfigurationError, InvalidValueError
from protocols.option import Option
from protocols.parameter import Parameter

KEPT = "Leave this as it is: the server keeps it."
_ARCHIVE_PERIOD_MS = 600_000
"""A steady main reading is archived this often, which shows that the archive is alive."""


def expose(
    parameter: Parameter[Any] | Callable[..., Any],
    *,
    poll_ms: int | None = None,
    expert: bool | None = None,
    main: bool | None = None,
    group: str = "",
    versus: str = "",
    confirm: str | None = None,
    **configuration: Any,
) -> Any:
    """A driver's parameter as a Tango attribute, or its `@command` method as a Tango command.

    For an attribute, the named arguments override what the driver declares. `configuration`
    overrides arguments of `tango.server.attribute` or `tango.server.command`; None removes one.
    """
    if isinstance(parameter, Parameter):
        return Exposed(parameter, poll_ms, expert, main, group, versus, confirm, configuration)
    if not (declared := command_of(parameter)):
        raise TypeError(f"{parameter!r} is neither a Parameter nor a method with @command.")
    method = parameter

    def run(device: Any, *given: Any) -> Any:
        def call(live: Any) -> Any:
            return live.call(method, *_spread(declared.arguments, *given))

        return _gathered(declared.returns, device.act(declared.name, call))

    signature = {
        "dtype_in": command_type(declared.arguments),
        "doc_in": f"Takes {command_doc(declared.arguments)}." if declared.arguments else "",
        "dtype_out": command_type(declared.returns),
        "doc_out": command_doc(declared.returns) if declared.returns else "Nothing",
    }
    run.__name__ = declared.name
    return _tango_command(run, declared, signature | configuration)


class Exposed(attribute, Value):  # type: ignore[misc]
    """An attribute whose type, unit, limits and description come from `parameter`."""

    def __init__(
        self,
        parameter: Parameter[Any],
        poll_ms: int | None,
        expert: bool | None,
        main: bool | None,
        group: str,
        versus: str,
        confirm: str | None,
        configuration: dict[str, Any],
    ) -> None:
        Value.__init__(self, "", parameter)
        self.poll_ms = self.poll_ms if poll_ms is None else poll_ms
        self.expert = self.expert if expert is None else expert
        self.main = self.main if main is None else main
        self.group, self.versus = group or self.group, versus or self.versus
        self.confirm = self.confirm if confirm is None else confirm
        merged = attribute_configuration(parameter, self.choices)
        merged |= {"archive_period": _ARCHIVE_PERIOD_MS if self.main else None} | configuration
        self.configuration = {key: value for key, value in merged.items() if value is not None}
        self.unit = self.configuration.get("unit", "")
        self.shown_as = configuration.get("format") or self.shown_as

        def read(device: Any) -> Any:
            return device.read_exposed(self)

        def write(device: Any, value: Any) -> None:
            device.write_exposed(self, value)

        attribute.__init__(
            self,
            fget=read,
            **({"fset": write, "access": tango.READ_WRITE} if parameter.writable else {}),
            display_level=tango.DispLevel.EXPERT if self.expert else tango.DispLevel.OPERATOR,
            green_mode=False,
            **self.configuration,
        )

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = self.attr_name or name
        if "label" not in self.configuration:
            self.att_prop.set_label(label_of(name))

    def description(self) -> dict[str, Any]:
        display = display_of(self.parameter)
        return Value.description(self) | ({"display": display} if display else {})

    def to_tango(self, value: Any) -> Any:
        if self.choices:
            return self.choices.index(value)
        return list(value) if isinstance(value, tuple) else value

    def from_tango(self, value: Any) -> Any:
        if self.choices:
            return self.choices[value]
        return value.tolist() if hasattr(value, "tolist") else value


class Configured(device_property):  # type: ignore[misc]
    """A device property that sets a driver's option. Made by `configure`."""

    def __init__(self, option: Option[Any], doc: str) -> None:
        # Taken as text: a failed conversion inside PyTango would end the whole server.
        super().__init__(dtype=(str,), doc=doc)
        self.option_name = option.name

    def __set_name__(self, owner: type, name: str) -> None:
        """Give Jive's wizard the default. PyTango calls this for each subclass, then copies it."""
        option = getattr(getattr(owner, "driver_class", None), self.option_name, None)
        self.default_value = None
        if isinstance(option, Option) and not (option.kept or option.required):
            lines = option.as_lines(option.default)
            with suppress(ConfigurationError):  # The server also takes it for an unset property.
                if lines and option.parse(lines, name) == option.default:
                    self.default_value = lines


def configure(option: Option[Any], doc: str = "") -> Configured:
    """A device property for `option`, or for a subclass's option of the same name."""
    if option.kept:
        return Configured(option, f"{KEPT} {doc or f'{option.doc}.'}")
    default = "" if option.default in (None, "", ()) else f" Default: {option.default}."
    return Configured(option, doc or f"{option.doc}. Allowed: {option.form.allowed}.{default}")


def catalog_of(device_class: type, driver_class: type[Driver]) -> Catalog[Exposed]:
    """What a Tango class lists, with its overrides."""
    # The class's own declarations first, as PyTango copies inherited ones to the front.
    inherited = {id(m) for base in device_class.__mro__[1:] for m in vars(base).values()}
    members = sorted(vars(device_class).items(), key=lambda item: id(item[1]) in inherited)
    options = driver_class.declared(Option)
    return Catalog(
        device_class.__name__,
        driver_class,
        {name: m for name, m in members if isinstance(m, Exposed)},
        {
            n: options[m.option_name]
            for n, m in vars(device_class).items()
            if isinstance(m, Configured) and m.option_name in options
        },
        {name: declared for name, m in members if (declared := command_of(m))},
    )


def action(
    *,
    changes: tuple[Parameter[Any], ...] | None = (),
    acts: bool = True,
    expert: bool = False,
    confirm: str = "",
    **signature: Any,
) -> Callable[[Callable[..., Any]], Any]:
    """Make a method of the Tango class a command that Tango alone offers.

    The named arguments are those of `protocols.command.command`. `signature` goes to
    `tango.server.command`: dtype_in, doc_in, dtype_out, doc_out.
    """

    def decorate(method: Callable[..., Any]) -> Any:
        doc = " ".join((method.__doc__ or "").split())
        declared = Command(method.__name__, doc, (), (), changes, acts, expert, confirm)

        @functools.wraps(method)
        def run(device: Any, *given: Any) -> Any:
            arguments = list(map(_plain, given))
            bound = functools.partial(method, device, *arguments)
            return device.act(declared.name, lambda live: live.perform(declared, bound, *arguments))

        defaults = {"dtype_in": None, "dtype_out": None, "doc_out": "Nothing"}
        return _tango_command(run, declared, defaults | signature)

    return decorate


def pair(numbers: list[Any], meaning: str) -> tuple[Any, Any]:
    """A command's two arguments, which Tango can only pass as one array."""
    if len(numbers) != 2:
        raise InvalidValueError(f"Give two numbers, [{meaning}], not {len(numbers)}.")
    return numbers[0], numbers[1]


def _tango_command(run: Callable[..., Any], declared: Command, signature: dict[str, Any]) -> Any:
    # Tango has no description for a command, so clients find it with the argument's.
    signature["doc_in"] = f"{declared.doc} {signature.get('doc_in', '')}".strip()
    level = tango.DispLevel.EXPERT if declared.expert else tango.DispLevel.OPERATOR
    if declared.acts:
        signature["fisallowed"] = _never_polled(declared.name, signature.get("fisallowed"))
    made = command(run, display_level=level, **signature)
    made.command = declared
    return made


def _never_polled(name: str, own_rule: Callable[[Any], bool] | str | None) -> Callable[[Any], bool]:
    """Tango's `is_allowed` for a command, which then applies the class's own rule, if any."""

    def is_allowed(device: Any) -> bool:
        device.refuse_if_polled(name)
        if callable(own_rule):
            return own_rule(device)
        return bool(getattr(device, own_rule or f"is_{name}_allowed", lambda: True)())

    is_allowed.__name__ = f"may_run_{name}"  # PyTango stores it in the class under this name.
    return is_allowed


def _spread(arguments: tuple[Argument, ...], given: Any = None) -> list[Any]:
    """A command's arguments from the one value that Tango passes."""
    if len(arguments) < 2:
        return [_plain(given) for _ in arguments]
    order = sorted(arguments, key=is_text)
    is_mixed = is_text(order[0]) != is_text(order[-1])
    values = [*_plain(given[0]), *given[1]] if is_mixed else _plain(given)
    if len(values) != len(order):
        count = "two" if len(order) == 2 else len(order)
        what = "values" if is_text(order[-1]) else "numbers"
        raise InvalidValueError(f"Give {count} {what}, {command_doc(order)}, not {len(values)}.")
    by_argument = dict(zip(order, values, strict=True))
    return [by_argument[each] for each in arguments]


def _gathered(returns: tuple[Argument, ...], result: Any) -> Any:
    """A command's result as the one value that Tango passes."""
    if len(returns) < 2:
        return _plain(result) if returns else None
    parts = [
        [_plain(item) for each, item in zip(returns, result, strict=True) if is_text(each) == texts]
        for texts in (False, True)
    ]
    return parts if all(parts) else parts[0] + parts[1]


def _plain(value: Any) -> Any:
    if isinstance(value, Enum):
        return value.name
    return value.tolist() if hasattr(value, "tolist") else value
