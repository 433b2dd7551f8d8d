"""Runs a server process."""

import sys
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import tango
from tango.server import run

from device_servers.core import polling, pool, properties
from device_servers.core.failures import describe
from device_servers.ending import FAILED
from device_servers.event_output import log_events_to_stderr
from device_servers.latin_1 import accept_latin_1
from protocols.errors import ConfigurationError
from protocols.line.port import allow_many_ports


class Needs:
    """Which classes a server needs for its devices."""

    def __init__(self, util: Any, arguments: list[str]) -> None:
        self._util, self._arguments = util, arguments

    def includes(self, class_name: str) -> bool:
        if tango.Util._FileDb:
            return _is_in_file(self._util, class_name)
        # Jive's wizard starts a server that has no devices yet, and asks it for its classes.
        return class_name.lower() in self._listed or (tango.Util._UseDb and not self._listed)

    def are_surely_among(self, class_names: Iterable[str]) -> bool:
        """A database file does not tell which classes it has."""
        known = set(map(str.lower, class_names))
        return not tango.Util._FileDb and bool(self._listed) and self._listed <= known

    @cached_property
    def _listed(self) -> set[str]:
        if not tango.Util._UseDb:
            return _classes_in_dlist(self._arguments)
        listed = self._util.get_database().get_device_class_list(self._util.get_ds_name())
        return {name.lower() for name in list(listed.value_string)[1::2]} - {"dserver"}


def serve(executable: str, classes: Sequence[type], arguments: list[str] | None = None) -> None:
    """Serve `classes` until told to stop. `arguments` are Tango's: the instance, then options."""
    serve_chosen(executable, lambda _: classes, arguments)


def serve_chosen(
    executable: str, choose: Callable[[Needs], Sequence[type]], arguments: list[str] | None
) -> None:
    """As `serve`, with classes that are chosen once the server can see its devices."""
    arguments = sys.argv[1:] if arguments is None else arguments
    is_offline = any(
        argument.startswith(("-nodb", "--nodb", "-file", "--file")) for argument in arguments
    )
    if arguments and not arguments[0].startswith("-") and not is_offline:
        pool.reserve_threads(f"{executable}/{arguments[0]}")
    allow_many_ports()
    accept_latin_1()
    log_events_to_stderr()
    try:
        util = tango.Util.init([executable, *arguments])
        util.set_polling_threads_pool_size(pool.THREADS_WITHOUT_DATABASE)
        classes = choose(Needs(util, arguments))
        if tango.Util._FileDb:
            classes = _listed_in_file(util, classes)
        elif "" not in (named := _classes_in_dlist(arguments)):
            # Tango invents a device of the same name for each other class, and fails on two.
            classes = [each for each in classes if each.__name__.lower() in named] or classes
        run(tuple(classes), util=util, raises=True, post_init_callback=_finish_start)
    except (tango.DevFailed, RuntimeError, ConfigurationError) as error:
        cause = describe(error) if isinstance(error, tango.DevFailed) else error
        sys.exit(f"{executable}: {cause}")
    if properties.report_losses():
        sys.exit(FAILED)


def _finish_start() -> None:
    pool.warn_of_shared_threads()
    polling.spread_out()


def _classes_in_dlist(arguments: list[str]) -> set[str]:
    """In lower case, from `-dlist Class::a/b/c,...`. A device without a class gives ""."""
    lists = [value for key, value in pairwise(arguments) if key in ("-dlist", "--dlist")]
    return {each.rpartition("::")[0].lower() for value in lists for each in value.split(",")}


def _is_in_file(util: Any, class_name: str) -> bool:
    try:
        return len(util.get_database().get_device_name(util.get_ds_name(), class_name)) > 0
    except tango.DevFailed:
        return False


def _listed_in_file(util: Any, classes: Sequence[type]) -> list[type]:
    """With `-file=`, Tango fails on a class for which the file has no devices."""
    server = util.get_ds_name()
    if listed := [each for each in classes if _is_in_file(util, each.__name__)]:
        return listed
    raise RuntimeError(
        f'The file lists no device of {server}. Add a line such as {server}/DEVICE/CLASS: "a/b/c", '
        f"where CLASS is one of {', '.join(each.__name__ for each in classes)}."
    )
