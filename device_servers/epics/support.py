"""Our records' device support, and their memory.

softioc's own processes an input record later, which merges quick updates. It can show a value or an
alarm in an output record only by processing it, which would write to the instrument.
"""

import ctypes
import functools
from collections.abc import Callable
from ctypes import CFUNCTYPE, addressof, c_char, c_long, c_uint32, c_void_p
from pathlib import Path
from typing import Any, Self

from softioc import fields, imports

from device_servers.epics import base

DEVICE_TYPE = "serial-tango"
"""As in support.dbd."""
_EPICS_EPOCH = 631_152_000
_KEEP_VALUE = 2
"""Tells a record that has a raw value not to convert it."""
_HAVE_RAW_VALUES = ("ai", "bi", "mbbi")
_DOUBLE = ctypes.sizeof(ctypes.c_double)
_table = (c_void_p * 7)(6)
"""A dset: the number of its functions, and their addresses."""
_INIT_RECORD, _READ_OR_WRITE = 3, 5
_PROCESS = 4
"""A slot in a record type's table of functions."""
_Routine = CFUNCTYPE(c_long, c_void_p)
_VALUE_AND_LOG, _PROPERTY = 0b11, 0b1000
"""Masks of monitor events."""

_lock = base.function("dbScanLock", c_void_p)
_unlock = base.function("dbScanUnlock", c_void_p)
_process = base.function("dbProcess", c_void_p)
_process_soon = base.function("scanOnce", c_void_p)
_reset_alarms = base.function("recGblResetAlarms", c_void_p, result=ctypes.c_ushort)
_post = base.function("db_post_events", c_void_p, c_void_p, ctypes.c_uint)


class Memory(ctypes.Structure):
    """A record's fields by their names. `with` takes its lock, which its methods need."""

    success: int
    """What its device support returns."""
    value_offset: int

    def __enter__(self) -> Self:
        _lock(addressof(self))
        return self

    def __exit__(self, *_: object) -> None:
        _unlock(addressof(self))

    @property
    def time(self) -> float:
        return float(_EPICS_EPOCH + self.TIME[0] + self.TIME[1] / 1e9)

    @time.setter
    def time(self, seconds: float) -> None:
        self.TIME[:] = int(seconds) - _EPICS_EPOCH, int(1e9 * (seconds % 1))

    def store(self, value: Any) -> None:
        self.VAL = value

    def clear(self) -> None:
        self.VAL = 0

    def numbers(self) -> list[float]:
        return [self.VAL]

    def process(self) -> None:
        _process(addressof(self))

    def process_soon(self) -> None:
        _process_soon(addressof(self))

    def complete(self) -> None:
        """End the processing that device support has left active."""
        _Routine(ctypes.cast(self.RSET, ctypes.POINTER(c_void_p))[_PROCESS])(addressof(self))

    def apply_alarm(self) -> int:
        """As processing would. Returns the mask of the event that is due."""
        return int(_reset_alarms(addressof(self)))

    def announce_value(self, alarm_mask: int = 0) -> None:
        _post(addressof(self), addressof(self) + self.value_offset, _VALUE_AND_LOG | alarm_mask)

    def announce_properties(self) -> None:
        _post(addressof(self), None, _PROPERTY)


class _Waveform(Memory):
    def store(self, value: bytes) -> None:
        ctypes.memmove(self.BPTR, value, len(value))
        self.NORD = len(value) // (_DOUBLE if self.FTVL == fields.DBF_DOUBLE else 1)

    def clear(self) -> None:
        self.NORD = 0

    def numbers(self) -> list[float]:
        return list((ctypes.c_double * self.NORD).from_address(self.BPTR))


@functools.cache
def memory_of(record_type: str) -> type[Memory]:
    members: list[tuple[str, Any]] = []
    end = 0
    offsets = imports.get_field_offsets(record_type)
    for name, (offset, size, code) in sorted(offsets.items(), key=lambda each: each[1]):
        kind = c_uint32 * 2 if name == "TIME" else fields.DbfCodeToCtypes.get(code, c_char)
        kind = kind if ctypes.sizeof(kind) == size else c_char * size
        members += [(f"before_{name}", c_char * (offset - end)), (name, kind)]
        end = offset + size
    success = _KEEP_VALUE if record_type in _HAVE_RAW_VALUES else 0
    parent = _Waveform if record_type == "waveform" else Memory
    facts = {"_fields_": members, "success": success, "value_offset": offsets["VAL"][0]}
    return type(record_type, (parent,), facts)


def register(on_init: Callable[[int], None], on_process: Callable[[int], int]) -> None:
    """Each gets a record's address. `on_process` runs under its lock, and returns `success`."""

    def init(record: int) -> int:
        on_init(record)
        return _KEEP_VALUE

    for slot, work in ((_INIT_RECORD, init), (_READ_OR_WRITE, on_process)):
        _table[slot] = base.callback(_Routine, work)
    imports.registryDeviceSupportAdd(b"devSerialTango", _table)
    imports.dbLoadDatabase("support.dbd", str(Path(__file__).parent), None)
