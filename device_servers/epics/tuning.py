"""The fields that operators tune, and that a restart brings back."""

from device_servers.epics import database
from device_servers.epics.senders import ClientPut
from device_servers.epics.shapes import STATE_SEVERITIES
from device_servers.epics.state import StateFile

_FIELDS = {
    *("LOLO", "LOW", "HIGH", "HIHI", "LLSV", "LSV", "HSV", "HHSV", "HYST", "AFTC"),
    *("ZSV", "OSV", "COSV", "UNSV", *STATE_SEVERITIES),
    *("MDEL", "ADEL", "DESC", "ACKT"),
}


def keep(state: StateFile, prefix: str, put: ClientPut) -> None:
    name, value = f"{put.record}.{put.field}", put.after or ""
    # A client can put a severity that does not exist, which must not stop the next start.
    if put.field in _FIELDS and value != put.before and database.can_hold(name, value):
        state.tune(name.removeprefix(prefix), value, put.before or "")


def restore(state: StateFile, prefix: str) -> None:
    """Once all files are loaded, and before iocInit, so that no record is processed."""
    for name in state.tuned_names:
        if name.partition(".")[2] in _FIELDS:
            value = state.tuned(name, database.get_field(prefix + name))
            if value is not None and not database.put_field(prefix + name, value):
                raise state.unusable(f"{name} cannot be {value!a}.")
