"""The base of every Tango class."""

import functools
import json
import re
import textwrap
import types
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Generic, TypeVar

import tango
from tango import DevState
from tango.server import Device, attribute, command, device_property

from device_servers.core import polling, properties
from device_servers.core.declarations import KEPT, Exposed, catalog_of, configure, expose
from device_servers.core.failures import as_dev_failed, describe
from device_servers.core.publisher import Publisher
from device_servers.core.session import Session
from device_servers.core.workarounds import ask_the_device, enable_events, items_of
from protocols.catalog import Catalog
from protocols.codec import TEXT, Series
from protocols.command import Command
from protocols.driver import Driver
from protocols.errors import (
    ConfigurationError,
    InstrumentError,
    NotConnectedError,
)
from protocols.health import Condition, Health
from protocols.live import Live, Sample
from protocols.live.actions import Actions
from protocols.live.history import History
from protocols.parameter import Kind, Parameter
from protocols.register import Computed

D = TypeVar("D", bound=Driver)
T = TypeVar("T")

_DATABASE_SECONDS = 1.0
_REMOTE = re.compile(r"giop:\w+:\[?(?:::ffff:)?(.+?)\]?:\d+")
_sessions: dict[str, Session] = {}
"""By device. After DevRestart the old device lives on until its last client has left."""
_actions: dict[str, Actions] = defaultdict(Actions)
"""By device. They outlive Init, so that a client learns what Init has done to its action."""
_histories: dict[str, History] = {}
"""By device. They outlive Init too."""

# ATKPanel makes every field as wide as its longest text, unless that stands in a spectrum.
_ERROR_IN_BRIEF = Parameter(
    Computed(lambda driver: textwrap.shorten(driver.last_error, 44, placeholder="...")),
    TEXT,
    Kind.DIAGNOSTIC,
    doc="Time and first words of the last fault on the link",
)
_ERROR_IN_FULL = Parameter(
    Computed(lambda driver: tuple(driver.last_error.split(maxsplit=1))),
    Series(str, 2),
    Kind.DIAGNOSTIC,
    doc="Time and whole text of the last fault on the link",
)


class Instrument(Device, Generic[D]):  # type: ignore[misc]
    """A subclass names its `driver_class` and lists attributes, properties and commands."""

    driver_class: type[D]

    Port = configure(Driver.port)
    BaudRate = configure(Driver.baud_rate, "Baud rate. Default: the instrument's factory rate.")
    DataBits = configure(Driver.data_bits, "7 or 8. Default: the instrument's factory setting.")
    Parity = configure(Driver.parity, "none, even or odd. Default: the factory setting.")
    FlowControl = configure(Driver.flow_control, "none or rtscts. Default: the factory setting.")
    Timeout = configure(Driver.timeout, "Seconds to wait for a reply, from 0.01 to 1.5.")
    LocalEcho = configure(Driver.local_echo)
    ReadOnly = configure(Driver.read_only)
    PollingDefaultsApplied = device_property(
        dtype=(str,), doc=f"{KEPT} Delete it to get the default polling again."
    )

    Exchanges = expose(Driver.exchanges)
    Timeouts = expose(Driver.timeouts)
    BadFrames = expose(Driver.bad_frames)
    Retries = expose(Driver.retries)
    Reconnections = expose(Driver.reconnections)
    LastError = expose(_ERROR_IN_BRIEF)
    LastErrorInFull = expose(_ERROR_IN_FULL)
    LineLoad = expose(Driver.line_load)
    Trace = expose(Driver.trace)

    _session: Session | None = None
    _no_session: InstrumentError = NotConnectedError("The device is being initialized.")

    @classmethod
    @functools.cache
    def catalog(cls) -> Catalog[Exposed]:
        return catalog_of(cls, cls.driver_class)

    @property
    def driver(self) -> D:
        return self._require_session().live.driver  # type: ignore[return-value]

    def init_device(self) -> None:
        name, util, is_init = self.get_name(), tango.Util.instance(), hasattr(self, "_publisher")
        while before := _sessions.pop(name, None):
            before.close()
        history = _histories.setdefault(name, History(name))
        history.note("Init was run." if is_init else "The device has started.", self._client())
        self._publisher, self._session = Publisher(self, self.catalog().attributes, history), None
        self._answers: dict[str, Sample] = {}
        self._writes: dict[str, Any] = {}
        enable_events(self, self.catalog())
        try:  # An exception here would end the whole server.
            self._load_properties(is_init)
            texts = {key: list(getattr(self, key) or ()) for key in self.catalog().options}
            driver = self.catalog().new_driver(name, texts, "Property ")
            session = Session(self, driver, self.catalog(), self._publisher, _actions[name])
        except Exception as error:
            self._no_session = ConfigurationError(describe(error))
            self._publisher.health = Health(Condition.FAULT, f"{describe(error)} Then run Init.")
            history.note_health(self._publisher.health)
        else:
            history.note_health(self._publisher.health)  # Before the session can note a later one.
            self._session = _sessions[name] = session
            session.start()
        if util.is_svr_starting():
            with suppress(tango.DevFailed):  # Then the next start applies them.
                polling.apply_defaults(self, self.catalog(), self.PollingDefaultsApplied or ())
        elif is_init:  # Clients must drop their old values, as the port may have changed.
            cause = NotConnectedError("Connecting.") if self._session else self._no_session
            for exposed in self.catalog().from_instrument:
                self._publisher.publish(exposed, Sample(error=cause, is_news=True))
            self._publisher.announce()

    def server_init_hook(self) -> None:
        if self._session is None:
            self._publisher.announce()  # Logs the fault.

    def delete_device(self) -> None:
        session, self._session, self._no_session = self._session, None, Instrument._no_session
        if session is not None:
            session.close()
            if _sessions.get(session.name) is session:
                del _sessions[session.name]

    def dev_state(self) -> DevState:
        return self._publisher.current()[0]

    def get_state(self) -> DevState:
        return self.dev_state()

    def dev_status(self) -> str:
        return self._publisher.current()[1]

    @attribute(  # type: ignore[untyped-decorator]
        dtype=int,
        label="Pending reads",
        unit="count",
        format="%d",
        abs_change=1,
        archive_abs_change=1,
        display_level=tango.DispLevel.EXPERT,
    )
    def PendingReads(self) -> int:
        """Attributes that wait for their turn on the line. Stays above 0 on an overloaded one."""
        return self._session.live.pending_reads if self._session else 0

    @attribute(  # type: ignore[untyped-decorator]
        dtype=float,
        label="State since",
        unit="s",
        format="%.0f",
        display_level=tango.DispLevel.EXPERT,
    )
    def StateSince(self) -> float:
        """When the State last changed, in seconds since 1970."""
        return self._publisher.history.state_since

    @command(  # type: ignore[untyped-decorator]
        dtype_out=str,
        doc_in="What panels and snapshots need to know beyond Tango's own metadata.",
        doc_out="JSON: the main reading, each attribute's kind and group, and confirmations",
        display_level=tango.DispLevel.EXPERT,
    )
    def Describe(self) -> str:
        session = self._session
        return json.dumps(self.catalog().description(session.live.driver if session else None))

    @command(  # type: ignore[untyped-decorator]
        dtype_out=str,
        doc_in="The ranges that depend on the model or on other settings, as they are now.",
        doc_out="JSON: the lowest and highest value of each attribute whose range is known",
        display_level=tango.DispLevel.EXPERT,
    )
    def DescribeRanges(self) -> str:
        def find() -> str:
            return json.dumps(self.catalog().ranges(self.driver))

        declared = Command("DescribeRanges", "", acts=False)
        return self.act(declared.name, lambda live: live.perform(declared, find))

    @command(  # type: ignore[untyped-decorator]
        dtype_out=str,
        doc_in="How the recent writes and commands have ended, or that they are under way.",
        doc_out="JSON: each one's number, name, arguments and verdict, and the server's run",
        display_level=tango.DispLevel.EXPERT,
    )
    def Outcomes(self) -> str:
        return _actions[self.get_name()].as_json()

    @command(  # type: ignore[untyped-decorator]
        dtype_out=str,
        doc_in="The recent changes of State, outages, writes and commands.",
        doc_out="JSON: each event's time, kind, name, text and client, the oldest first",
        display_level=tango.DispLevel.EXPERT,
    )
    def History(self) -> str:
        return self._publisher.history.as_json()

    def read_attr_hardware(self, attr_list: list[int]) -> None:
        """Take the samples here, the only point in a read at which the monitor may be released."""
        self._answers = self._sample(self._exposed_at(attr_list))

    def read_exposed(self, exposed: Exposed) -> Any:
        name = exposed.name
        sample = self._answers.pop(name, None) or self._sample([exposed])[name]
        return self._publisher.reading(exposed, sample)

    def write_exposed(self, exposed: Exposed, value: Any) -> None:
        """Note the value for `write_attr_hardware`. Sending it now could lose the call's others."""
        self._writes[exposed.name] = exposed.from_tango(value)

    def write_attr_hardware(self, attr_list: list[int]) -> None:
        values, self._writes = self._writes, {}
        failures: list[tango.DevError] = []
        for exposed in self._exposed_at(attr_list):
            if (name := exposed.name) in values:
                write = functools.partial(
                    Live.write, parameter=exposed.parameter, value=values.pop(name)
                )
                try:
                    self.act(name, write)
                except tango.DevFailed as error:
                    failures += error.args
        if failures:
            raise tango.DevFailed(*failures)

    def act(self, name: str, action: Callable[[Live[Any]], T]) -> T:
        """Run a write or a command on the live instrument, and raise its error as Tango's."""
        try:
            with _actions[self.get_name()].named(name, self._client()):
                return self._require_session().act(action)
        except Exception as error:
            self._publisher.log_if_unforeseen(error)
            raise as_dev_failed(error, f"{self.get_name()}/{name}") from None

    def refuse_if_polled(self, command_name: str) -> None:
        """Tango asks this before a command that acts. Jive lets anybody tick one for polling."""
        if self.get_client_ident() is not None:
            return
        notice = f"Polling of {command_name} was refused and removed, because that command acts."
        if notice not in self._publisher.notices:
            self._publisher.notices.append(notice)
        self._publisher.announce()
        polling.remove_command_soon(self.get_name(), command_name)
        raise ask_the_device(f"{self.get_name()}/{command_name}", notice)

    def _client(self) -> str:
        """Who has made the present call. Its host's name would take a look-up, which may hang."""
        if (ident := self.get_client_ident()) is None:
            return ""
        remote = _REMOTE.fullmatch(ident.client_ip)  # Otherwise it came through a Unix socket.
        program = ident.java_main_class or (ident.client_pid and f"pid {ident.client_pid}")
        return f"{remote[1] if remote else 'localhost'} {program or ''}".strip()

    def _exposed_at(self, indices: list[int]) -> list[Exposed]:
        attributes, exposed = self.get_device_attr(), self.catalog().attributes
        names = (attributes.get_attr_by_ind(index).get_name() for index in items_of(indices))
        return [exposed[name] for name in names if name in exposed]

    def _sample(self, attributes: list[Exposed]) -> dict[str, Sample]:
        if self._session is None or not attributes:
            return {each.name: Sample(error=self._no_session) for each in attributes}
        is_poll = self.get_client_ident() is None
        return self._session.poll(attributes) if is_poll else self._session.read(attributes)

    def _load_properties(self, is_init: bool) -> None:
        """Read the properties. A value that is still to be stored overrides the database's."""
        name = self.get_name()
        unstored = properties.unstored(name)
        may_hang = is_init and tango.Util._UseDb
        if may_hang and (trouble := properties.database_trouble(name, _DATABASE_SECONDS)):
            self._publisher.notices.append(
                f"Init kept the previous properties, because {properties.database_name()} "
                f"could not be read. Run Init again when it is back. {trouble}"
            )
        else:
            super().init_device()
        for key, lines in unstored.items():
            setattr(self, key, lines)

    def _require_session(self) -> Session:
        if self._session is None:
            raise self._no_session.with_traceback(None)
        return self._session


def derive_class(catalog: Catalog[Any]) -> type[Instrument[Any]]:
    """The Tango class of a driver that has none of its own."""
    members: dict[str, Any] = {name: configure(each) for name, each in catalog.options.items()}
    members |= {name: expose(each.parameter) for name, each in catalog.attributes.items()}
    members |= {name: expose(method) for name, method in catalog.methods.items()}
    own = {name: member for name, member in members.items() if name not in vars(Instrument)}
    doc = catalog.driver_class.__doc__ or catalog.name
    own |= {"driver_class": catalog.driver_class, "__doc__": doc}
    return types.new_class(catalog.name, (Instrument,), exec_body=lambda body: body.update(own))
