"""Which of our devices a Tango database lists."""

from fnmatch import fnmatchcase

import tango

from device_servers.errors import ToolError
from device_servers.registry import INSTRUMENTS
from device_servers.tango_db.database import tango_errors


def our_devices(database: tango.Database) -> dict[str, str]:
    """Each device's class by its name, in the order of the names, whether it runs or not."""
    found = {
        device: class_name
        for class_name in INSTRUMENTS
        for device in database.get_device_name("*", class_name).value_string
    }
    return dict(sorted(found.items(), key=lambda item: item[0].lower()))


def devices_matching(database: tango.Database, pattern: str) -> dict[str, str]:
    """Those of `our_devices` whose name fits a shell pattern, in any letter case."""
    with tango_errors("Cannot read the database"):
        devices = our_devices(database)
    if not devices:
        raise ToolError(f"The database has no device of {', '.join(INSTRUMENTS)}.")
    found = {n: each for n, each in devices.items() if fnmatchcase(n.lower(), pattern.lower())}
    if not found:
        raise ToolError(f"None of our devices matches {pattern!a}. A * stands for any text.")
    return found
