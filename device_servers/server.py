"""The executables. Each takes Tango's usual arguments."""

import sys
from collections.abc import Callable

from device_servers.core import serve
from device_servers.registry import INSTRUMENTS, SERVER_FOR_ALL


def main(executable: str = SERVER_FOR_ALL, arguments: list[str] | None = None) -> None:
    entries = INSTRUMENTS.values() if executable == SERVER_FOR_ALL else [INSTRUMENTS[executable]]
    serve(executable, [entry.device_class for entry in entries], arguments)


def __getattr__(executable: str) -> Callable[[], None]:
    """The entry point of each class's own executable, such as `server:FeturaZoom`."""
    if executable not in INSTRUMENTS:
        raise AttributeError(executable)
    return lambda: main(executable)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2:])
