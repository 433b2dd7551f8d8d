"""Who has put what, as EPICS's access security tells before and after each client's put."""

import ctypes
from collections import defaultdict
from collections.abc import Callable, Container
from contextlib import suppress
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_int, c_void_p
from dataclasses import dataclass
from threading import get_ident
from typing import Any

from epicscorelibs.ioc import Com
from softioc.imports import get_field_offsets

from device_servers.epics import base, database

_ACKNOWLEDGEMENTS = {35: "ACKT", 36: "ACKS"}
"""Channel Access puts these to VAL, with a type of their own."""
_PPN, _DISP = (get_field_offsets("ai")[field][0] for field in ("PPN", "DISP"))
_UNCHANGEABLE = 1
"""SPC_NOMOD."""
_FOR_THIS_PUT = 2
"""As DISP, it differs from what a setpoint or a client sets."""


class _Channel(ctypes.Structure):
    """The start of dbChannel."""

    _fields_ = (("name", c_char_p), ("address", base.Address))


class _Message(ctypes.Structure):
    """asTrapWriteMessage."""

    _fields_ = (
        ("user", c_char_p),
        ("host", c_char_p),
        ("channel", POINTER(_Channel)),
        ("private", c_void_p),
        ("type", c_int),
        ("count", c_int),
        ("data", c_void_p),
    )


@dataclass(eq=False)
class ClientPut:
    client: str
    """`user@host`."""
    record: str
    field: str
    address: int
    """Of the record."""
    thread: int
    is_channel_access: bool
    before: str | None = None
    after: str | None = None
    """What the field held."""
    is_answered: bool = False

    @property
    def words(self) -> str:
        change = (
            f"{self.before!a} -> {self.after!a}"
            if self.after != self.before
            else f"stays {self.after!a}"
        )
        return f"{self.record}.{self.field} was put" + f": {change}" * (self.after is not None)


_open: dict[int, ClientPut] = {}
"""By the address of the message."""
_by_thread: dict[int, ClientPut] = {}
_undelivered: dict[int, list[ClientPut]] = defaultdict(list)
"""Puts to our values, by the record's address. EPICS may hold one back until another has ended."""


def put_under_way(record: int) -> ClientPut | None:
    """The one that brings a value to this record just now, unless no client has caused that."""
    put = _by_thread.get(get_ident())
    if not put and _awaits_completion(record):
        put = next(iter(_undelivered[record]), None)
    if put:
        _discard(put)
    return put


def follow_puts(
    ours: Container[str], after_value: Callable[[int], None], hear: Callable[[ClientPut], None]
) -> None:
    """After a put to a value of `ours`, `after_value` gets its address. `hear` gets any other."""

    def begin(message: Any) -> ClientPut:
        base.adopt_thread()
        address = message.channel.contents.address
        client = b"%s@%s" % (message.user or b"", message.host or b"")
        field = _ACKNOWLEDGEMENTS.get(message.type) or base.field_name(address)
        record = base.record_name(address.record)
        put = ClientPut(
            client.decode(errors="replace"),
            record,
            field,
            address.record,
            get_ident(),
            bool(message.data),
        )
        if field == "VAL" and record in ours:
            waiting = _undelivered[address.record]
            if waiting and not _awaits_completion(address.record):
                waiting[:] = [each for each in waiting if not each.is_answered]
            waiting.append(put)
        else:
            put.before = database.get_field(f"{record}.{field}")
        # PVXS 1.5 crashes if a put with completion fails, but not if it is disabled.
        if address.special == _UNCHANGEABLE and not put.is_channel_access:
            _change_disp(put.address, 0, _FOR_THIS_PUT)
        _by_thread[put.thread] = put
        return put

    def end(put: ClientPut) -> None:
        put.is_answered = True
        if not put.is_channel_access:
            _change_disp(put.address, _FOR_THIS_PUT, 0)
        if _by_thread.get(put.thread) is put:
            del _by_thread[put.thread]
        if put.field != "VAL" or put.record not in ours:
            put.after = database.get_field(f"{put.record}.{put.field}")
            hear(put)
            return
        # pvAccess tells of a put's end while it is still held back.
        if put.is_channel_access or not _awaits_completion(put.address):
            _discard(put)
        after_value(put.address)

    def on_message(pointer: Any, is_after: int) -> None:
        key = ctypes.addressof(message := pointer.contents)
        if is_after:
            end(_open.pop(key))
        else:
            _open[key] = begin(message)

    listener = base.callback(CFUNCTYPE(None, POINTER(_Message), c_int), on_message)
    CFUNCTYPE(c_void_p, c_void_p)(("asTrapWriteRegisterListener", Com))(listener)


def _awaits_completion(record: int) -> bool:
    return bool(c_void_p.from_address(record + _PPN).value)


def _change_disp(record: int, old: int, new: int) -> None:
    if (disp := ctypes.c_ubyte.from_address(record + _DISP)).value == old:
        disp.value = new


def _discard(put: ClientPut) -> None:
    with suppress(ValueError):
        _undelivered[put.address].remove(put)
