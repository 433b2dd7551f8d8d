"""Device properties that the server itself writes."""

import tango


def store_properties(device: str, properties: dict[str, list[str]]) -> None:
    """An empty list deletes one. Safe from any thread; without a database it does nothing."""
    if not tango.Util._UseDb:
        return
    database = tango.Util.instance().get_database()
    for name, lines in properties.items():
        if lines:
            database.put_device_property(device, {name: lines})
        else:
            database.delete_device_property(device, [name])
