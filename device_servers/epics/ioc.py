"""Runs the IOC. A process can do so only once."""

import logging
import os
import sys
import tempfile
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from device_servers.ending import FAILED, stop_request
from device_servers.epics.plan import DevicePlan, Names, Site, spare_period
from device_servers.event_output import log_events_to_stderr
from protocols.errors import ConfigurationError, InstrumentError
from protocols.line.port import allow_many_ports
from protocols.live.history import History

if TYPE_CHECKING:  # Importing it loads EPICS.
    from device_servers.epics.device import Device

_RUNNING = "The IOC is running."
_log = logging.getLogger(__name__)
_LINK_SECONDS = 1.0
"""For the site's records to process the last of the first values."""


def serve(
    plans: Sequence[DevicePlan], state_folder: Path, site: Site, welcome: str = _RUNNING
) -> None:
    """Until a signal asks for the end."""
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    log_events_to_stderr()
    allow_many_ports()
    stop = stop_request()
    with running_ioc(plans, state_folder, site):
        for plan in plans:
            print(f"{plan.name} has the prefix {plan.prefix}")
            if plan.ignored:
                _log.warning("%s: The IOC ignores %s.", plan.name, ", ".join(plan.ignored))
        print(welcome, flush=True)
        while not stop.wait(0.2):  # A signal that reaches one of EPICS's threads wakes nobody.
            pass


@contextmanager
def ending_the_process() -> Iterator[None]:
    """Around `serve`. EPICS's threads call us to the last, so Python must not take itself apart."""
    status = 0
    try:
        yield
    except InstrumentError as error:
        print(error, file=sys.stderr, flush=True)
        status = FAILED
    from softioc import softioc

    softioc.safeEpicsExit(status)


def record_names(plans: Sequence[DevicePlan], site: Site, *, to_archive: bool) -> list[str]:
    """It opens no port, serves nothing, and leaves the state files alone."""
    with tempfile.TemporaryDirectory() as no_state:
        _load(plans, Path(no_state), site)
    from device_servers.epics import database, records

    return sorted(database.record_names(records.ARCHIVE if to_archive else None))


@contextmanager
def running_ioc(plans: Sequence[DevicePlan], state_folder: Path, site: Site) -> Iterator[None]:
    """Raises ConfigurationError before it has opened any port or served any record.

    It does so too at the end, if something that a driver needs again could not be stored.
    """
    devices, names = _load(plans, state_folder, site)
    from softioc import softioc

    from device_servers.epics import access, records, senders, tuning

    for plan in plans:
        tuning.restore(devices[plan.name].state_file, plan.prefix)
    for device in devices.values():  # Now, and not when there is something to lose.
        device.state_file.store({})
        if trouble := device.state_file.trouble:
            raise ConfigurationError(f"{trouble} Choose another folder with --state.")
    others = History("IOC")

    def on_field_put(put: senders.ClientPut) -> None:
        if put.record in names.owners:
            devices[names.owners[put.record]].on_field_put(put)
        else:
            others.note(put.words, put.client)

    senders.follow_puts(names.owners, records.after_put, on_field_put)
    with access.enforced(site.access_file):
        softioc.iocInit(dispatcher=object())  # Only softioc's own device support needs one.
    try:
        for device in devices.values():
            device.start()
        threading.Thread(target=_admit_links, args=[devices.values(), site], daemon=True).start()
        yield
    finally:
        others.flush(is_last=True)
        with ThreadPoolExecutor(len(devices)) as pool:
            list(pool.map(lambda each: each.close(), devices.values()))
    if losses := [each.state_file.loss for each in devices.values() if each.state_file.trouble]:
        raise ConfigurationError("\n".join(losses))


def _load(
    plans: Sequence[DevicePlan], state_folder: Path, site: Site
) -> tuple[dict[str, "Device"], Names]:
    """Hand every record to EPICS, which does not serve them yet."""
    # Otherwise, as root, EPICS locks all the process's memory. It looks when it is loaded.
    os.environ.setdefault("EPICS_ALLOW_POSIX_THREAD_PRIORITY_SCHEDULING", "NO")
    from device_servers.epics.device import Device
    from device_servers.epics.site import load_files, load_statistics

    names, period = Names(), spare_period(plans)
    devices = {plan.name: Device(plan, names, state_folder, period) for plan in plans}
    if site.name is not None:
        load_statistics(site.name)
    load_files(site.databases)
    return devices, names


def _admit_links(devices: Iterable["Device"], site: Site) -> None:
    from device_servers.epics.output import links_may_put

    if not site.databases:
        links_may_put.set()
        return
    for device in devices:
        while not device.has_first_values:
            time.sleep(0.1)
    time.sleep(_LINK_SECONDS)
    links_may_put.set()
    print("The start is over, and the site's records may put to ours.", flush=True)
