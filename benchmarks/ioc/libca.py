"""EPICS Base's own Channel Access client, called directly, so that it adds little to a time."""

import ctypes

from epics import ca, dbr

_SECONDS = ctypes.c_double(20)


class Channel:
    def __init__(self, name: str) -> None:
        self.name = name
        self._id = ca.create_channel(name)
        self._reading = dbr.time_double()

    @property
    def is_connected(self) -> bool:
        return bool(ca.isConnected(self._id))

    @property
    def time(self) -> float:
        """Of the last get's value."""
        stamp = self._reading.stamp
        return float(dbr.EPICS2UNIX_EPOCH + stamp.secs + stamp.nsec / 1e9)

    def get(self) -> float:
        get_all([self])
        return float(self._reading.value)

    def put(self, value: float) -> None:
        """Returns when the request has been sent."""
        data = ctypes.byref(ctypes.c_double(value))
        ca.PySEVCHK("put", ca.libca.ca_array_put(dbr.DOUBLE, 1, self._id, data))
        ca.libca.ca_flush_io()


def get_all(channels: list[Channel]) -> None:
    for each in channels:
        into = ctypes.byref(each._reading)
        ca.PySEVCHK("get", ca.libca.ca_array_get(dbr.TIME_DOUBLE, 1, each._id, into))
    ca.PySEVCHK("get", ca.libca.ca_pend_io(_SECONDS))
