"""What the overview knows of one device. No widgets."""

from typing import Any, NamedTuple

import tango

from device_servers.errors import ToolError
from device_servers.panels.displays import (
    PLAIN,
    RED,
    WAITING,
    Look,
    look_of_state,
    look_of_status,
    look_of_value,
)
from device_servers.panels.feeds import Update
from device_servers.panels.metadata import Item, read_description
from device_servers.tango_db.stored import stored_description
from protocols.plain import plain

_EMPTY = Look("", PLAIN)


class Glance(NamedTuple):
    state: Look = WAITING
    name: Look = _EMPTY
    """Of the main reading."""
    value: Look = _EMPTY
    status: Look = _EMPTY
    description: Look = _EMPTY


class Glancer:
    """It reads and does not subscribe, because Tango subscribes to one device at a time, and
    each that hangs would hold up all the others.
    """

    def __init__(self, device: str) -> None:
        self._device = device
        self._proxy: Any = None
        self._main: Item | None = None
        self._description = _EMPTY

    def glance(self) -> Glance:
        """Blocks on the network."""
        return self._read()._replace(description=self._description)

    def _read(self) -> Glance:
        try:
            if self._proxy is None:
                self._connect()
            names = ["State", "Status", *([self._main.name] if self._main else [])]
            state, status, *main = map(_update_of, self._proxy.read_attributes(names))
        except ToolError as error:
            return Glance(Look("UNKNOWN", RED), status=Look(str(error), PLAIN))
        except tango.DevFailed as error:
            lost = Update.of_error(error)
            if lost.reason == "DB_DeviceNotDefined":
                unknown = Look("The database has no such device.", PLAIN)
                return Glance(look_of_state(lost), status=unknown)
            return Glance(look_of_state(lost), status=look_of_status(lost))
        glance = Glance(look_of_state(state), status=look_of_status(status))
        if item := self._main:
            (update,) = main
            if item.info.enum_labels and update.value is not None:
                update = update._replace(value=item.info.enum_labels[update.value])
            value = look_of_value(item, update, state.value)
            return glance._replace(name=Look(item.label, PLAIN), value=value)
        return glance

    def _connect(self) -> None:
        proxy = tango.DeviceProxy(self._device)
        if proxy.is_dbase_used():  # The database also describes a device that does not run.
            text = stored_description(proxy.get_device_db(), proxy.dev_name())
            self._description = Look(text, PLAIN)
        described = read_description(proxy)
        if main := described["main"]:
            self._main = Item(proxy.attribute_query(main), described["attributes"][main])
        self._proxy = proxy


def _update_of(answer: Any) -> Update:
    if answer.has_failed:
        return Update.of_error(tango.DevFailed(*answer.get_err_stack()))
    return Update(plain(answer.value), quality=answer.quality.name.removeprefix("ATTR_"))
