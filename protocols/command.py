"""The one declaration of an instrument's command."""

import functools
import inspect
from collections.abc import Callable, Generator
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ParamSpec, TypeVar

from protocols.parameter import Limits, Parameter

P = ParamSpec("P")
F = TypeVar("F", bound=Callable[..., Any])
Steps = Generator[str, None, str]
"""Long work. It yields its progress before each step, and returns its result, as sentences."""


@dataclass(frozen=True)
class Argument:
    """What a command takes or returns: an int, float, bool, str or Enum."""

    value_type: type
    label: str
    """A few words in lower case, as in "number of steps"."""
    _: KW_ONLY
    unit: str = ""
    limits: Limits | None = None
    """The range to show to a user. The command itself must check its arguments."""
    max_length: int | None = None
    """Set for a result that is a sequence."""
    name: str = ""
    """For an argument, `command` fills it in from the method's signature."""


@dataclass(frozen=True)
class Command:
    """What front ends know of a command. `command` explains the fields."""

    name: str
    doc: str
    arguments: tuple[Argument, ...] = ()
    returns: tuple[Argument, ...] = ()
    changes: tuple[Parameter[Any], ...] | None = ()
    acts: bool = True
    expert: bool = False
    confirm: str = ""
    in_steps: bool = False
    """It is long work, which may outlast the call. The decorator `in_steps` makes it so."""
    caption: str = ""
    group: str = ""


def command(
    *arguments: Argument,
    returns: tuple[Argument, ...] = (),
    changes: tuple[Parameter[Any], ...] | None = (),
    acts: bool = True,
    expert: bool = False,
    confirm: str = "",
    name: str = "",
    caption: str = "",
    group: str = "",
) -> Callable[[F], F]:
    """Offer a driver's method to every front end. The docstring's first paragraph describes it.

    Give an `Argument` for each of the method's arguments, and in `returns` one for its result, or
    one for each item of a tuple. `changes` names the parameters to read again afterwards, and None
    means all. `acts=False` marks a command that only reads, and so works under ReadOnly. Panels
    and the command line ask the question `confirm` first. Front ends call the command `name`,
    which by default is the method's name in UpperCamel. A panel writes `caption` on the button
    in place of the name, and puts it with the parameters of `group`.
    """

    def declare(method: F) -> F:
        names = list(inspect.signature(method).parameters)[1:]
        if len(names) != len(arguments):
            raise TypeError(f"{method.__qualname__} needs an Argument for each of {names}.")
        named = tuple(replace(each, name=n) for each, n in zip(arguments, names, strict=True))
        doc = " ".join((inspect.getdoc(method) or "").partition("\n\n")[0].split())
        title = name or upper_camel(method.__name__)
        is_long = hasattr(method, "steps")
        declared = Command(title, doc, named, returns, changes, acts, expert, confirm, is_long)
        vars(method)["command"] = replace(declared, caption=caption, group=group)
        return method

    return declare


def in_steps(work: Callable[P, Steps]) -> Callable[P, None]:
    """Turn a generator into a method, for work that may take longer than a client's call.

    Calling the method runs every step. `Live` serves other reads between the steps.
    Write it below `@command`.
    """

    @functools.wraps(work)
    def run_to_end(*arguments: P.args, **keywords: P.kwargs) -> None:
        for _ in work(*arguments, **keywords):
            pass

    vars(run_to_end)["steps"] = work
    return run_to_end


def command_of(method: object) -> Command | None:
    declared = getattr(method, "command", None)
    return declared if isinstance(declared, Command) else None


def commands_of(driver_class: type) -> dict[str, Callable[..., Any]]:
    """A driver's commands by the name of their method, in the order of their declaration."""
    bases = reversed(driver_class.__mro__)
    return {name: m for base in bases for name, m in vars(base).items() if command_of(m)}


def upper_camel(name: str) -> str:
    """The name that front ends give to a parameter, option or command."""
    return "".join(word.capitalize() for word in name.split("_"))
