"""What every driver shares: options, connecting, reading and writing parameters."""

import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

from protocols.codec import INTEGER, TEXT, Codec, Series, number
from protocols.errors import (
    BusyError,
    ConfigurationError,
    InstrumentError,
    InvalidValueError,
    NotAllowedError,
)
from protocols.health import READY, Health
from protocols.line import Link, LinkSettings, Wire, url
from protocols.line.diagnostics import TRACE_LENGTH
from protocols.option import BOOLEAN, Form, Option, one_of, real_number
from protocols.outcome import Outcome
from protocols.parameter import Kind, Parameter
from protocols.register import Computed, Register
from protocols.stream import Stream

T = TypeVar("T")
_FORMAT_OPTIONS = ("data_bits", "parity", "flow_control")


class StillLoadingError(BusyError):
    """A client's call needs a fixed value that is too slow to read within it. Nothing was sent.

    The live instrument reads that value in the background, and then tries the call again.
    """


class Unasked(NamedTuple):
    """A value that the instrument sent by itself, and when, in seconds since the epoch."""

    parameter: Parameter[Any]
    value: Any
    time: float


def baud_rate_option(rates: Collection[int], default: int) -> Option[int]:
    return Option(one_of(rates), default=default, doc="The instrument's baud rate")


def timeout_option(default: float) -> Option[float]:
    # The upper bound keeps a failing Tango call inside the client's 3 s.
    return Option(real_number(0.01, 1.5, "s"), default=default, doc="How long to wait for a reply")


class _BaudRate(Codec[int]):
    def __init__(self, rates: Sequence[int]) -> None:
        super().__init__(int, 1)
        self._rates = rates

    def accept(self, value: Any) -> int:
        if (rate := super().accept(value)) not in self._rates:
            raise ValueError(f"one of {', '.join(map(str, self._rates))}")
        return rate


def line_baud_rate_parameter(rates: Sequence[int], confirm: str = "") -> Parameter[int]:
    """For a driver with a method `_change_baud_rate`."""
    listed = f"{', '.join(map(str, rates[:-1]))} or {rates[-1]}"
    return Parameter(
        Computed(
            lambda driver: driver.link.settings.baud_rate,
            lambda driver, rate: driver._change_baud_rate(rate),
        ),
        _BaudRate(rates),
        Kind.LINK,
        largest=max(rates),
        doc=f"The baud rate in use: {listed}. Writing changes it at both ends",
        confirm=confirm,
    )


def _counter(name: str, doc: str) -> Parameter[int]:
    register = Computed["Driver"](lambda driver: getattr(driver.link.counters, name))
    return Parameter(register, INTEGER, Kind.DIAGNOSTIC, unit="count", doc=doc)


class Driver(ABC):
    """One instrument on one port. Safe to use from several threads.

    It connects when first used, and again after an outage. Connecting changes nothing on
    the instrument. `name` stands for it in messages.
    """

    baud_rates: ClassVar[tuple[int, ...]]
    bus_addresses: ClassVar[range | None] = None
    stop_bits: ClassVar[int] = 1
    bytes_per_read: ClassVar[int]
    """Both directions of a typical read, to estimate a line's load."""
    tries: ClassVar[int] = 3
    replies_name_sender: ClassVar[bool] = False
    resync_drops_late_replies: ClassVar[bool] = False
    """True if `_resync` discards input up to a reply that it can recognise as its own."""
    unit_marks: ClassVar[tuple[str, ...]] = ()
    """Names of IDENTITY parameters that tell units apart, and that are read from the line."""

    stream: ClassVar[Stream | None] = None

    move_outcome: Outcome | None = None
    """Of the move that was last asked for or noticed."""

    port = Option(Form(url.ALLOWED, url.check_url), default="", required=True, doc="The port")
    baud_rate = baud_rate_option((9600,), 9600)
    data_bits = Option(one_of((7, 8)), default=8, doc="The data bits in each byte")
    parity = Option(one_of(("none", "even", "odd")), default="none", doc="The parity of each byte")
    flow_control = Option(
        one_of(("none", "rtscts")), default="none", doc="Hardware flow control, by RTS and CTS"
    )
    timeout = timeout_option(0.2)
    local_echo = Option(
        BOOLEAN, default=False, doc="The adapter returns what is sent, as two-wire RS-485 may"
    )
    read_only = Option(
        BOOLEAN, default=False, doc="Refuse every write and command that acts on the instrument"
    )

    exchanges = _counter("exchanges", "Exchanges begun with this instrument")
    timeouts = _counter("timeouts", "Requests that got no reply")
    bad_frames = _counter("bad_frames", "Replies that were damaged or did not fit the request")
    retries = _counter("retries", "Reads that were asked again")
    reconnections = _counter("reconnections", "Times that the link came back")
    last_error = Parameter(
        Computed(lambda driver: driver.link.counters.last_error),
        TEXT,
        Kind.DIAGNOSTIC,
        doc="Time and text of the last fault on the link",
    )
    line_load = Parameter(
        Computed(lambda driver: 100 * driver.link.line.load.share if driver.link.line else 0.0),
        number(0.1),
        Kind.DIAGNOSTIC,
        unit="%",
        doc="Share of about the last 10 s that the port spent in exchanges, for all its devices",
    )
    trace = Parameter(
        Computed(lambda driver: driver.link.trace.lines()),
        Series(str, TRACE_LENGTH),
        Kind.DIAGNOSTIC,
        doc="Recent bytes with timestamps: TX sent, RX received, ?? received unasked",
    )

    def __init_subclass__(cls, **defaults: object) -> None:
        """Class keywords give options other defaults: `class Gauge(Driver, parity="odd")`."""
        options = cls.declared(Option)
        for name in defaults.keys() & options.keys():
            option = replace(options[name], default=options[name].parse(defaults.pop(name), name))
            option.name = name
            setattr(cls, name, option)
        if defaults:
            raise TypeError(f"{cls.__name__} has no option {', '.join(defaults)}.")
        super().__init_subclass__()

    def __init__(self, port: str, *, name: str = "", **options: object) -> None:
        declared = self.declared(Option)
        if unknown := options.keys() - declared.keys():
            raise ConfigurationError(
                f"Unknown option {', '.join(sorted(unknown))}. Allowed: {', '.join(declared)}."
            )
        options["port"] = port
        self.options: dict[str, Any] = {
            key: option.parse(options.get(key), key) for key, option in declared.items()
        }
        self.auto_connect = True
        """When False, calls fail at once while the link is down, until someone calls `connect`."""
        self.on_news: Callable[[], None] = lambda: None
        """Called, from any thread, when `take_unasked` or `health` has something new."""
        self.on_event: Callable[[str], None] = lambda text: None
        """Gets what `note_event` is told."""
        settings = LinkSettings(
            url=self.port,
            baud_rate=self.baud_rate,
            timeout=self.timeout,
            name=name or f"{type(self).__name__} driver",
            protocol=type(self).__name__,
            stop_bits=self.stop_bits,
            address=self.options.get("address"),
            local_echo=self.local_echo,
            read_only=self.read_only,
            tries=self.tries,
            replies_name_sender=self.replies_name_sender,
            resync_drops_late_replies=self.resync_drops_late_replies,
            # A driver older than these options may use their names for values of its own.
            **{key: self.options[key] for key in _FORMAT_OPTIONS if key in self.options},
        )
        self.link = Link(settings, self._resync, self._on_stray)
        self.link.is_same_unit = self._is_same_unit
        self._identity: dict[Parameter[Any], Any] = {}
        self._connecting = threading.Lock()
        self._writing = threading.RLock()

    @classmethod
    def declared(cls, kind: type[T]) -> dict[str, T]:
        """The class's options or parameters by name, in the order of their declaration."""
        members = {key: v for base in reversed(cls.__mro__) for key, v in vars(base).items()}
        return {key: member for key, member in members.items() if isinstance(member, kind)}

    def __enter__(self) -> Self:
        try:
            self.connect()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def connect(self) -> None:
        """Open the port and make sure that the instrument answers."""
        with self._connecting:
            if not self.link.is_up:
                with self.link.connecting():
                    self._identity.clear()
                    self._identify()

    def close(self) -> None:
        """Free the port. The driver cannot be used again."""
        self.link.close()

    @property
    def health(self) -> Health:
        """What the last `check` or action found. Sends nothing."""
        return READY

    @property
    def check_period(self) -> float:
        """Seconds until `check` is next due."""
        return 1.0

    def check(self) -> Health:
        """Ask the instrument how it is. By default, only whether it is there."""
        if time.monotonic() - self.link.last_reply_at >= 0.8 * self.check_period:  # It comes early.
            self._ping()
        return self.health

    def note_event(self, text: str) -> None:
        """Put a sentence into the history, about something that the State alone does not tell."""
        self.on_event(text)

    def lose_track(self, cause: str, details: str = "") -> None:  # noqa: B027
        """Give up on the outcome of any move. `cause` is a clause, as "the link was lost"."""

    def is_changing(self, parameter: Parameter[Any]) -> bool:
        """Whether the value is on its way to a target. Sends nothing."""
        return False

    def target_of(self, parameter: Parameter[T]) -> T | None:
        """The value's present or most recent target. Sends nothing."""
        return parameter.target(self) if parameter.target else None

    def is_worth_asking(self, parameter: Parameter[Any]) -> bool:
        """Whether a read now could give a newer value than the last one. Sends nothing."""
        return True

    def read_seconds(self, parameter: Parameter[Any]) -> float:
        """About how long a read holds the line, to estimate its load."""
        return self.bytes_per_read * self.link.settings.byte_seconds

    def keeps(self, parameter: Parameter[Any]) -> bool:
        """Whether `Live` should read the value in advance, to have it ready for clients."""
        return parameter.kind is Kind.IDENTITY

    def take_unasked(self) -> Iterable[Unasked]:
        """What the instrument has sent by itself since the last call. It never waits."""
        return ()

    def read(self, parameter: Parameter[T]) -> T:
        if parameter.kind is Kind.DIAGNOSTIC:
            register = parameter.register
            return parameter.codec.decode(register.read(register.source_in(self)))
        self._prepare(parameter)
        if parameter in self._identity:
            return self._identity[parameter]  # type: ignore[no-any-return]
        value = parameter.codec.decode(self.fetch(parameter.register))
        if parameter.kind is Kind.IDENTITY:
            self._identity[parameter] = value
        return value

    def write(self, parameter: Parameter[T], value: T) -> None:
        if not parameter.writable:
            raise NotAllowedError(f"The {parameter.name.replace('_', ' ')} can only be read.")
        self.require_write_access()
        if not callable(parameter.limits):  # A bad value is refused even with the link down.
            parameter.checked(self, value)
        self._prepare(parameter)
        with self._writing:
            self._write_checked(parameter, value)

    def require_writable(self, parameter: Parameter[Any]) -> None:
        """Raise NotAllowedError if the configuration rules out any write of it. Sends nothing."""
        self.require_write_access()
        if isinstance(parameter.codec, _BaudRate):
            self._require_baud_rate_change(self.link.settings.baud_rate)

    def fetch(self, register: Register) -> Any:
        """A register's raw content, read at most once within a `Call`."""
        return register.fetch(register.source_in(self))

    def exchange(self, talk: Callable[[Wire], T]) -> T:
        """Hold the line while `talk` sends a request and reads its reply."""
        self.require_link()
        return self.link.exchange(talk)

    def require_link(self) -> None:
        self.link.confirm_unit()
        if self.auto_connect and not self.link.is_up and not self.link.is_connecting:
            self.connect()
        self.link.require_up()

    def require_write_access(self) -> None:
        if self.read_only:
            raise NotAllowedError("ReadOnly is set: nothing that acts on the instrument is sent.")

    def _prepare(self, parameter: Parameter[Any]) -> None:
        self.require_link()
        if parameter.requires:
            parameter.requires(self)

    def _write_checked(self, parameter: Parameter[T], value: T) -> None:
        register = parameter.register
        raw = parameter.codec.encode(parameter.checked(self, value))
        register.write(register.source_in(self), raw)

    def _require_baud_rate_change(self, baud_rate: int) -> None:
        """Refuse a rate that the instrument lacks, or that our port cannot be switched to."""
        if baud_rate not in self.baud_rates:
            allowed = ", ".join(map(str, self.baud_rates))
            raise InvalidValueError(f"The baud rate must be one of {allowed}, not {baud_rate}.")
        if not self.link.controls_baud_rate:
            raise NotAllowedError(
                "A socket:// port cannot follow a change of baud rate. Use rfc2217:// for this."
            )
        if self.link.is_shared:
            raise NotAllowedError("Other devices share this port and would keep the old rate.")

    def _change_link(self, *, baud_rate: int | None = None, address: int | None = None) -> None:
        """Switch our end to the instrument's new baud rate or address."""
        if baud_rate is not None:
            self.options["baud_rate"] = self.link.settings.baud_rate = baud_rate
        if address is not None:
            self.options["address"] = self.link.settings.address = address
        self.link.settings_changed()

    @abstractmethod
    def _ping(self) -> None:
        """The cheapest read that shows that the instrument is there."""

    def _identify(self) -> None:
        """On each connection: learn, by reading only, what is needed to talk to this unit."""
        self._ping()

    def _is_same_unit(self) -> bool:
        """After a silence: compare the `unit_marks`, or with none known, all that is known."""
        known = self._identity.copy()
        marks = [each for each in known if each.name in self.unit_marks]
        if not marks:
            self._identify()
        if any(p.codec.decode(self.fetch(p.register)) != known[p] for p in marks or known):
            return False
        for name in () if marks else self.unit_marks:
            with suppress(InstrumentError):  # One that this unit has makes the next time quick.
                getattr(self, name)
                break
        return True

    def _resync(self, wire: Wire) -> None:  # noqa: B027
        """Bring the instrument's receiver to a known state, if the protocol has a way."""

    def _on_stray(self, data: bytes) -> None:  # noqa: B027
        """Handle bytes that came between exchanges, if the protocol has unsolicited messages."""
