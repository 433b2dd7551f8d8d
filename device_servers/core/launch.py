"""Runs a server process."""

import sys
from collections.abc import Sequence
from typing import Any

import tango
from tango.server import run

from device_servers.core import pool
from device_servers.core.failures import describe


def serve(executable: str, classes: Sequence[type], arguments: list[str] | None = None) -> None:
    """Serve `classes` until told to stop. `arguments` are Tango's: the instance, then options."""
    arguments = sys.argv[1:] if arguments is None else arguments
    is_offline = any(
        argument.startswith(("-nodb", "--nodb", "-file", "--file")) for argument in arguments
    )
    if arguments and not arguments[0].startswith("-") and not is_offline:
        pool.reserve_threads(f"{executable}/{arguments[0]}")
    try:
        util = tango.Util.init([executable, *arguments])
        util.set_polling_threads_pool_size(pool.THREADS_WITHOUT_DATABASE)
        if tango.Util._FileDb:
            classes = _listed_in_file(util, classes)
        run(tuple(classes), util=util, raises=True, post_init_callback=pool.warn_of_shared_threads)
    except (tango.DevFailed, RuntimeError) as error:
        cause = describe(error) if isinstance(error, tango.DevFailed) else error
        sys.exit(f"{executable}: {cause}")


def _listed_in_file(util: Any, classes: Sequence[type]) -> list[type]:
    """With `-file=`, Tango fails on a class for which the file has no devices."""
    server = util.get_ds_name()

    def is_listed(device_class: type) -> bool:
        try:
            return len(util.get_database().get_device_name(server, device_class.__name__)) > 0
        except tango.DevFailed:
            return False

    if listed := list(filter(is_listed, classes)):
        return listed
    raise RuntimeError(
        f'The file lists no device of {server}. Add a line such as {server}/DEVICE/CLASS: "a/b/c", '
        f"where CLASS is one of {', '.join(each.__name__ for each in classes)}."
    )
