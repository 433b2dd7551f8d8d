"""caproto's Channel Access client and p4p's pvAccess client, behind one interface."""

import os
import shutil
import subprocess
import threading
from typing import NamedTuple

import caproto
import numpy
import pytest
from caproto.threading import client as ca
from p4p.client import thread as pva

SECONDS = 20
SEVERITIES = ("", "MINOR", "MAJOR", "INVALID")


class Reading(NamedTuple):
    value: object
    """An enum's label, a long string's text, a waveform's list, or a number."""
    severity: str
    """Empty without an alarm."""
    status: str
    """The alarm's status on Channel Access, and its message on pvAccess."""
    time: float


class PutRefusedError(Exception):
    """EPICS itself refused the put, so the IOC's handler never saw it."""


def start_base(name, *arguments):
    """Start one of EPICS Base's own programs."""
    if not (path := shutil.which(name)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return subprocess.Popen(
        [path, "-w", "10", *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"PATH": ""},  # Or it would start a caRepeater, which outlives the test.
    )


def run_base(name, *arguments):
    """Returns all that it has printed."""
    return "".join(start_base(name, *arguments).communicate())


class ChannelAccess:
    def __init__(self):
        self._context = ca.Context(timeout=SECONDS)
        self._callbacks = []

    def close(self):
        self._context.disconnect()

    def channel(self, name):
        (channel,) = self._context.get_pvs(name)
        channel.wait_for_connection()
        return channel

    def read(self, name):
        channel = self.channel(name)
        return self._reading(channel, channel.read(data_type=self._type(channel)))

    def put(self, name, value, wait=True):
        channel = self.channel(name)
        native, kind = channel.channel.native_data_type, None
        if isinstance(value, str) and native == caproto.ChannelType.CHAR:
            value = list(value.encode() + b"\0")
        elif isinstance(value, str):
            kind = caproto.ChannelType.STRING
        response = channel.write(value, wait=wait, notify=wait, data_type=kind)
        if wait and not response.status.success:
            raise PutRefusedError(response.status.description)

    def monitor(self, name):
        """A list that grows by each event."""
        channel, events = self.channel(name), []
        self._callbacks.append(lambda _, event: events.append(self._reading(channel, event)))
        channel.subscribe(data_type=self._type(channel)).add_callback(self._callbacks[-1])
        return events

    def _type(self, channel):
        is_enum = channel.channel.native_data_type == caproto.ChannelType.ENUM
        return caproto.ChannelType.TIME_STRING if is_enum else "time"

    def _reading(self, channel, response):
        data, meta = response.data, response.metadata
        if channel.channel.native_data_type == caproto.ChannelType.CHAR:
            value = bytes(data).partition(b"\0")[0].decode()
        elif channel.channel.native_data_count > 1:
            value = data.tolist()
        else:
            value = data[0].decode() if isinstance(data[0], bytes) else data[0].item()
        status = caproto.AlarmStatus(meta.status).name if meta.status else ""
        return Reading(value, SEVERITIES[meta.severity], status, meta.timestamp)


class PvAccess:
    def __init__(self):
        self.context = pva.Context("pva", nt=False)
        self._subscriptions = []

    def close(self):
        for subscription in self._subscriptions:
            subscription.close()
        self.context.close()

    def read(self, name):
        return self._reading(self.context.get(name, timeout=SECONDS))

    def put(self, name, value, wait=True):
        labels = self.context.get(name, timeout=SECONDS).value
        if hasattr(labels, "choices"):
            value = {
                "value.index": labels.choices.index(value) if isinstance(value, str) else value
            }
        else:
            value = {"value": value}
        try:
            self.context.put(name, value, wait=wait, timeout=SECONDS)
        except pva.RemoteError as error:
            raise PutRefusedError(str(error)) from None

    def monitor(self, name):
        events, arrived = [], threading.Event()

        def note(event):
            events.append(self._reading(event))
            arrived.set()

        # p4p loses a subscription whose first event comes before `monitor` has returned.
        for _ in range(5):
            subscription = self.context.monitor(name, note, "record[queueSize=100]")
            if arrived.wait(2):
                self._subscriptions.append(subscription)
                break
            subscription.close()
        return events

    def _reading(self, structure):
        value, stamp = structure.value, structure.timeStamp
        if hasattr(value, "choices"):
            value = value.choices[value.index]
        elif isinstance(value, numpy.ndarray):
            value = value.tolist()
        time = stamp.secondsPastEpoch + stamp.nanoseconds / 1e9
        return Reading(value, SEVERITIES[structure.alarm.severity], structure.alarm.message, time)


CLIENTS = {"ca": ChannelAccess, "pva": PvAccess}
