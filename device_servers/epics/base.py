"""Two changes to EPICS Base's tables, for what a record's device support cannot do.

Device support is told only that its record is processed. It cannot tell a put from PROC, nor see
what a client sent before EPICS converted it. And its control limits clip a put.
"""

import ctypes
import functools
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import CFUNCTYPE, POINTER, c_char_p, c_double, c_int, c_long, c_short, c_void_p
from typing import Any

from epicscorelibs.ioc import Com, dbCore, dbRecStd
from softioc import fields

from device_servers import foreign_threads

Items = bytes | list[str] | list[float]
"""What a client sent."""
OnPut = Callable[[int, Items, Callable[[], bool]], bool]
"""Called under the record's lock with its address, the items, and a function that stores them.
Both return whether the put is good."""

_LOCATE, _DISPLAY_LIMITS, _CONTROL_LIMITS = 7, 15, 16
"""Slots in a record type's table of functions."""
_LOCATED_BY_RECORD = 2
"""SPC_DBADDR."""
_FAILED = -1
_ITEM_TYPES = {**fields.DbfCodeToCtypes, fields.DBF_ULONG: ctypes.c_uint32}
_callbacks: list[object] = []
"""C holds only their addresses."""


class _Field(ctypes.Structure):
    """The start of dbFldDes."""

    _fields_ = (
        ("texts", c_char_p * 3),
        ("record_type", c_void_p),
        ("index", c_short),
        ("special", c_short),
    )


class _Entry(ctypes.Structure):
    """The start of DBENTRY."""

    _fields_ = (
        ("pointers", c_void_p * 2),
        ("field", POINTER(_Field)),
        ("nodes", c_void_p * 2),
        ("value", c_void_p),
    )


class Address(ctypes.Structure):
    """dbAddr."""

    _fields_ = (
        ("record", c_void_p),
        ("value", c_void_p),
        ("field", POINTER(_Field)),
        ("capacity", c_long),
        ("type_and_size", c_short * 2),
        ("special", c_short),
    )


_Convert = CFUNCTYPE(c_long, POINTER(Address), c_void_p, c_long, c_long, c_long)
_parse = CFUNCTYPE(c_int, c_char_p, POINTER(c_double), c_void_p)(("epicsParseDouble", Com))


@functools.cache
def function(name: str, *arguments: Any, result: Any = c_int) -> Any:
    return CFUNCTYPE(result, *arguments)((name, dbCore))


_is_value = function("dbIsValueField", c_void_p)


def record_name(record: int) -> str:
    return ctypes.string_at(record).decode(errors="replace")  # A record begins with its name.


def field_name(address: Address) -> str:
    return str(address.field.contents.texts[1].decode())


@contextmanager
def entry() -> Iterator[Any]:
    """A cursor in the loaded records and their types."""
    allocate = function("dbAllocEntry", c_void_p, result=POINTER(_Entry))
    place = allocate(c_void_p.in_dll(dbCore, "pdbbase"))
    try:
        yield place
    finally:
        function("dbFreeEntry", c_void_p)(place)


def parse_number(text: str) -> float:
    """As EPICS reads it, but the whole text has to be the number."""
    if _parse(text.encode(), number := c_double(), None):
        raise ValueError(text)
    return number.value


def use_display_limits_for_control() -> None:
    """An ao record then gives HOPR and LOPR as control limits, as an ai or a waveform does."""
    functions = _functions_of("ao")
    functions[_CONTROL_LIMITS] = functions[_DISPLAY_LIMITS]


def intercept_puts(on_put: OnPut) -> None:
    """Pass each put to a record's VAL through `on_put`, whichever protocol or link it came by."""
    # Only the converters of arrays can be replaced. EPICS uses them for one item too if the
    # record type locates the field, as mbbo does.
    for record_type in ("ao", "bo", "ai", "bi", "mbbi", "int64in", "stringin"):
        _value_field_of(record_type).special = _LOCATED_BY_RECORD
        _functions_of(record_type)[_LOCATE] = callback(CFUNCTYPE(c_long, POINTER(Address)), _locate)
    sources = range(fields.DBF_ENUM + 1)
    row = c_void_p * (fields.DBF_DEVICE + 1)
    converters = (row * len(sources)).in_dll(dbCore, "dbPutConvertRoutine")
    targets = (
        fields.DBF_DOUBLE,
        fields.DBF_INT64,
        fields.DBF_ENUM,
        fields.DBF_CHAR,
        fields.DBF_STRING,
    )
    for source, target in itertools.product(sources, targets):
        convert = _intercepted(_Convert(converters[source][target]), source, on_put)
        converters[source][target] = callback(_Convert, convert)


def _intercepted(convert: Any, source: int, on_put: OnPut) -> Callable[..., int]:
    def put(address: Any, data: int, count: int, *place: int) -> int:
        def store() -> bool:
            return not convert(address, data, count, *place)

        if _is_value(address.contents.field):
            is_good = on_put(address.contents.record, _items(source, data, count), store)
        else:
            is_good = store()
        return 0 if is_good else _FAILED

    return put


def _items(source: int, data: int, count: int) -> Items:
    if source in (fields.DBF_CHAR, fields.DBF_UCHAR):
        return ctypes.string_at(data, count)
    items = ctypes.cast(data, POINTER(_ITEM_TYPES[source]))[:count]
    if source == fields.DBF_STRING:
        return [each.value.decode(errors="replace") for each in items]
    return list(items)


def _locate(address: Any) -> int:
    address.contents.special = 0  # Otherwise monitors would merge quick updates, as for an array.
    return 0


def callback(kind: Any, work: Callable[..., int | None]) -> int | None:
    _callbacks.append(made := kind(work))
    return ctypes.cast(made, c_void_p).value


_at_thread_exit = CFUNCTYPE(c_int, c_void_p, c_void_p)(("epicsAtThreadExit", Com))
_release_thread = callback(CFUNCTYPE(None, c_void_p), lambda _: foreign_threads.release_thread())


def adopt_thread() -> None:
    """For a thread of EPICS's. Channel Access has one for each client, which ends with it."""
    if foreign_threads.adopt_thread():
        _at_thread_exit(_release_thread, None)


def _functions_of(record_type: str) -> Any:
    return POINTER(c_void_p).in_dll(dbRecStd, f"pvar_rset_{record_type}RSET")


def _value_field_of(record_type: str) -> Any:
    with entry() as place:
        function("dbFindRecordType", c_void_p, c_char_p)(place, record_type.encode())
        function("dbFirstField", c_void_p, c_int)(place, 0)
        while place.contents.field.contents.texts[1] != b"VAL":
            function("dbNextField", c_void_p, c_int)(place, 0)
        return place.contents.field[0]
