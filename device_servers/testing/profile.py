"""What the conformance suite needs to know of an instrument and its simulator."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from device_servers.registry import Entry
from protocols.parameter import Kind, Parameter
from protocols.text import Ask
from protocols.text.simulation import TextSimulator


@dataclass(frozen=True)
class Profile:
    """Names are Tango's. With no `setting` or `command`, what needs one is left out."""

    simulator: Callable[..., Any]
    """Makes a working simulator whose values stand still. Takes `address` where there is one."""
    truths: dict[str, Callable[[Any], Any]]
    """Attribute to its true value, given the simulator. Holds `reading` and `setting`."""
    reading: str
    """A measured number above 1 or a float above 0, which is polled by default."""
    request: str
    """The key in `simulator.requests` that counts reads of `reading`, and nothing else."""
    vary: Callable[[Any, int], object]
    """Given the simulator and n in 0..9, gives `reading` a value of its own for each n."""
    setting: str = ""
    """Writing it adds exactly one entry to `simulator.actions`, and moves nothing."""
    setting_values: tuple[Any, ...] = ()
    out_of_range: object = None
    command: tuple[Any, ...] = ()
    """Arguments of `command_inout` for a command that acts on the instrument."""
    properties: dict[str, object] = field(default_factory=dict)
    """Needed besides Port. Not Address, which a test adds for a bus."""
    tolerances: dict[str, float] = field(default_factory=dict)
    """For an attribute without a checksum, how far off it may be on a bad line and be valid."""


def derived_profile(entry: Entry) -> Profile:
    """For an instrument whose simulator is a `TextSimulator`."""
    catalog = entry.catalog
    numbers = {
        name: each.parameter
        for name, each in sorted(catalog.attributes.items(), key=lambda item: not item[1].main)
        if isinstance(each.parameter.register, Ask) and not each.parameter.codec.max_length
        if each.parameter.codec.value_type in (int, float)
    }
    reading = next((n for n, p in numbers.items() if p.kind is Kind.READING and p.period), "")
    if not (reading and isinstance(entry.new_simulator(), TextSimulator)):
        raise TypeError(f"Give a profile: {entry.name} has no derived simulator or polled number.")
    measured: Any = numbers[reading]
    step = max(1, 2 * measured.noise, 2 * (measured.codec.resolution or 0))

    def vary(simulator: Any, n: int) -> None:
        simulator[measured.name] = (n + 2) * step

    def steady(**arguments: Any) -> Any:
        vary(simulator := entry.new_simulator(**arguments), 10)
        return simulator

    def truth(parameter: Parameter[Any]) -> Callable[[Any], Any]:
        return lambda simulator: simulator[parameter.name]

    ranges = {
        name: each.limits
        for name, each in numbers.items()
        if each.writable and each.kind in (Kind.SETTING, Kind.CONTROL)
        if isinstance(each.limits, tuple)
    }
    setting = next(iter(ranges), "")
    limits = tuple(map(numbers[setting].codec.value_type, ranges[setting])) if setting else ()
    commands = [(name,) for name, c in catalog.commands.items() if c.acts and not c.arguments]
    return Profile(
        simulator=steady,
        truths={name: truth(each) for name, each in numbers.items()},
        reading=reading,
        request=measured.register.question,
        vary=vary,
        setting=setting,
        setting_values=limits[::-1],
        out_of_range=2 * abs(limits[1]) + 1 if limits else None,
        command=next(iter(commands), ()),
    )
