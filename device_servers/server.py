"""The executables. Each takes Tango's usual arguments."""

import sys
from collections.abc import Callable

from device_servers.core.launch import Needs, serve_chosen
from device_servers.registry import BUILT_IN, INSTRUMENTS, SERVER_FOR_ALL, plug_ins
from protocols.errors import ConfigurationError


def main(executable: str = SERVER_FOR_ALL, arguments: list[str] | None = None) -> None:
    if executable == SERVER_FOR_ALL:
        serve_chosen(executable, _ours_and_needed_plug_ins, arguments)
    else:
        serve_chosen(executable, lambda _: [INSTRUMENTS[executable].device_class], arguments)


def _ours_and_needed_plug_ins(needs: Needs) -> list[type]:
    classes: list[type] = [entry.device_class for entry in BUILT_IN.values()]
    if needs.are_surely_among(BUILT_IN):  # Looking for plug-ins takes time, and 2 MB.
        return classes
    for name in filter(needs.includes, plug_ins()):
        try:
            classes.append(plug_ins()[name].device_class)
        except ConfigurationError as error:
            print(f"Warning: No {name} is served. {error}", file=sys.stderr, flush=True)
    return classes


def __getattr__(executable: str) -> Callable[[], None]:
    """The entry point of each class's own executable, such as `server:FeturaZoom`."""
    if executable.startswith("_") or executable not in INSTRUMENTS:
        raise AttributeError(executable)
    return lambda: main(executable)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
