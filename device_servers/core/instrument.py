"""The base of every Tango class."""

import functools
import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Generic, TypeVar

import tango
from tango import DevState
from tango.server import Device, attribute, command, device_property

from device_servers.core import polling
from device_servers.core.catalog import Catalog
from device_servers.core.declarations import Action, Exposed, configure, expose
from device_servers.core.failures import as_dev_failed, describe, plain
from device_servers.core.feed import Feed
from device_servers.core.properties import store_properties
from device_servers.core.publisher import Publisher
from device_servers.core.samples import Sample
from device_servers.core.session import Session
from protocols.driver import Driver
from protocols.errors import ConfigurationError, InstrumentError, NotConnectedError
from protocols.parameter import Kind

D = TypeVar("D", bound=Driver)
T = TypeVar("T")


class Instrument(Device, Generic[D]):  # type: ignore[misc]
    """A subclass names its `driver_class` and declares attributes, properties and commands."""

    driver_class: type[D]

    Port = configure(Driver.port)
    BaudRate = configure(Driver.baud_rate, "Baud rate. Default: the instrument's factory rate.")
    Timeout = configure(Driver.timeout, "Seconds to wait for a reply, from 0.01 to 1.5.")
    LocalEcho = configure(Driver.local_echo)
    ReadOnly = configure(Driver.read_only)
    PollingDefaultsApplied = device_property(
        dtype=(str,), doc="Kept by the server. Delete it to get the default polling again."
    )

    Exchanges = expose(Driver.exchanges)
    Timeouts = expose(Driver.timeouts)
    BadFrames = expose(Driver.bad_frames)
    Retries = expose(Driver.retries)
    Reconnections = expose(Driver.reconnections)
    LastError = expose(Driver.last_error)
    LineLoad = expose(Driver.line_load)
    Trace = expose(Driver.trace)

    @classmethod
    @functools.cache
    def catalog(cls) -> Catalog:
        return Catalog(cls, cls.driver_class)

    @property
    def driver(self) -> D:
        return self._require_session().driver  # type: ignore[return-value]

    def init_device(self) -> None:
        self._session: Session | None = None
        self._publisher = Publisher(self, DevState.UNKNOWN, "Connecting.")
        self._enable_events()
        try:  # An exception here would end the whole server.
            super().init_device()
            driver = self._make_driver()
        except Exception as error:
            self._no_session: InstrumentError = ConfigurationError(describe(error))
            self._publisher = Publisher(self, DevState.FAULT, f"{describe(error)} Then run Init.")
        else:
            self._session = Session(self, driver, self.catalog(), self._publisher)
            self.on_driver_made()
            self._session.supervisor.start()
        util = tango.Util.instance()
        if util.is_svr_starting():
            with suppress(tango.DevFailed):  # Then the next start applies them.
                polling.apply_defaults(self, self.catalog(), self.PollingDefaultsApplied or ())
        elif not util.is_device_restarting(self.get_name()):
            self._announce_init()

    def on_driver_made(self) -> None:
        """For a subclass: runs at each Init, before the driver connects."""

    def server_init_hook(self) -> None:
        if self._session is None:
            self._publisher.announce()  # Logs the fault, as no supervisor will.

    def delete_device(self) -> None:
        session, self._session = self._session, None
        self._no_session = NotConnectedError("The device is being initialized.")
        if session is not None:
            session.supervisor.stop()

    def dev_state(self) -> DevState:
        return self._publisher.current()[0]

    def dev_status(self) -> str:
        return self._publisher.current()[1]

    def read_attr_hardware(self, attr_list: Any) -> None:
        if self._session is not None:
            self._session.begin_reading()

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
        return self._session.supervisor.pending_reads if self._session else 0

    @command(  # type: ignore[untyped-decorator]
        dtype_out=str,
        doc_in="What panels and snapshots need to know beyond Tango's own metadata.",
        doc_out="JSON: the main reading, each attribute's kind and group, and confirmations",
        display_level=tango.DispLevel.EXPERT,
    )
    def Describe(self) -> str:
        return json.dumps(self.catalog().description())

    def new_feed(self) -> Feed:
        """For `on_driver_made`: the way to publish values that come unasked."""
        session = self._require_session()
        return Feed(session.driver, self.catalog(), self._publisher, session.supervisor.gate)

    def read_exposed(self, exposed: Exposed) -> Any:
        session = self._session
        sample = session.read(exposed) if session else Sample(error=self._no_session)
        return self._publisher.reading(exposed, sample)

    def write_exposed(self, exposed: Exposed, value: Any) -> None:
        def write() -> None:
            self.driver.write(exposed.parameter, exposed.from_tango(value))

        self._act(exposed.attr_name, write, self.catalog().changed_with([exposed.parameter]))

    def run_action(self, name: str, declared: Action, method: Callable[[], T]) -> T:
        def run() -> T:
            if declared.acts:
                self.driver.require_write_access()
            return method()

        catalog, changes = self.catalog(), declared.changes
        changed = catalog.from_instrument if changes is None else catalog.changed_with(changes)
        return self._act(name, run, changed)

    def _act(self, name: str, action: Callable[[], T], changed: Iterable[Exposed]) -> T:
        try:
            session = self._require_session()
            before = dict(session.driver.options)
            try:
                return session.act(action, changed)
            finally:
                if session.driver.options != before:
                    self._store_options(before)
        except Exception as error:
            if not isinstance(error, InstrumentError):
                self._publisher.log_error(error)
            raise as_dev_failed(error, f"{self.get_name()}/{name}") from None

    def _store_options(self, before: dict[str, Any]) -> None:
        """An action changed the baud rate or address; the next start must know."""
        now = self.driver.options
        changed = {
            name: [str(now[option.name])]
            for name, option in self.catalog().properties.items()
            if now[option.name] != before[option.name]
        }
        try:
            store_properties(self.get_name(), changed)
        except tango.DevFailed as error:
            wanted = ", ".join(f"{name} = {value[0]}" for name, value in changed.items())
            raise ConfigurationError(
                f"The instrument has changed, but the database could not be told. "
                f"Set {wanted} before the next restart. {describe(error)}"
            ) from error

    def _enable_events(self) -> None:
        """Once only. Switching detection off makes cppTango forget that the last event was an
        error or INVALID. It then compares the next with a value that it never had, and segfaults.
        """
        if self.get_device_attr().get_attr_by_name("State").is_archive_event():
            return
        blocks = [
            e for e in self.catalog().of_kind(Kind.DIAGNOSTIC) if e.parameter.codec.max_length
        ]
        for name in ("State", "Status", *self.catalog().attributes):
            exposed = self.catalog().attributes.get(name)
            is_block = exposed in blocks
            self.set_change_event(name, True, bool(exposed) and not is_block)
            self.set_archive_event(name, True, bool(exposed) and not is_block)

    def _make_driver(self) -> D:
        texts, mistakes = {}, []
        for name, option in self.catalog().properties.items():
            texts[option.name] = list(getattr(self, name) or ())
            try:
                option.parse(texts[option.name], f"Property {name}")
            except ConfigurationError as error:
                mistakes.append(str(error))
        if mistakes:
            raise ConfigurationError(plain(" ".join(mistakes)))
        return self.driver_class(name=self.get_name(), **texts)  # type: ignore[arg-type]

    def _announce_init(self) -> None:
        """Nothing from before an Init stays in a polling buffer: the port may be another."""
        cause = NotConnectedError("Connecting.") if self._session else self._no_session
        with suppress(tango.DevFailed):
            for exposed in filter(self._publisher.is_watched, self.catalog().from_instrument):
                self._publisher.publish(exposed, Sample(error=cause))
            self._publisher.announce()

    def _require_session(self) -> Session:
        if self._session is None:
            raise self._no_session.with_traceback(None)
        return self._session
