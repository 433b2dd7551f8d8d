"""The records that EPICS holds, and their fields as text. Nothing here processes a record."""

from collections.abc import Iterator, Mapping
from ctypes import c_char_p, c_void_p, memmove

from device_servers.epics.base import entry, function
from protocols.errors import ConfigurationError

_find = function("dbFindRecord", c_void_p, c_char_p)
_get = function("dbGetString", c_void_p, result=c_char_p)


def get_field(name: str) -> str | None:
    """Of `RECORD.FIELD`. None if there is no such field, or if it is an array."""
    with entry() as place:
        text = None if _find(place, _bytes(name)) else _get(place)
    return None if text is None else text.decode(errors="surrogateescape")


def can_hold(name: str, text: str) -> bool:
    complaint = function("dbVerify", c_void_p, c_char_p, result=c_char_p)
    with entry() as place:
        return not (_find(place, _bytes(name)) or complaint(place, _bytes(text)))


def put_field(name: str, text: str) -> bool:
    """Only before iocInit. Returns whether the field can hold the text."""
    put = function("dbPutString", c_void_p, c_char_p)
    with entry() as place:
        if _find(place, _bytes(name)) or put(place, _bytes(text.replace("$", "_"))):
            return False
        if "$" in text:  # EPICS would take it for a macro. Only a string has come this far.
            memmove(place.contents.value, _bytes(text), len(_bytes(text)))
    return True


def create(record_type: str, record: str, fields: Mapping[str, object]) -> int:
    """Only before iocInit. Returns its address."""
    with entry() as place:
        function("dbFindRecordType", c_void_p, c_char_p)(place, _bytes(record_type))
        if function("dbCreateRecord", c_void_p, c_char_p)(place, _bytes(record)):
            raise ConfigurationError(f"EPICS cannot make the record {record}.")
        _find(place, _bytes(f"{record}.NAME"))  # A record begins with its name.
        address: int = place.contents.value
    for field, value in fields.items():
        if not put_field(f"{record}.{field}", str(value)):
            raise ConfigurationError(f"{record}.{field} cannot be {value!a}.")
    return address


def add_info(record: str, tag: str, text: str) -> None:
    put = function("dbPutInfo", c_void_p, c_char_p, c_char_p)
    with entry() as place:
        if not _find(place, _bytes(record)):
            put(place, _bytes(tag), _bytes(text))


def delete(record: str) -> None:
    """Only before iocInit."""
    with entry() as place:
        if not _find(place, _bytes(record)):
            function("dbDeleteRecord", c_void_p)(place)


def record_names(tag: str | None = None) -> Iterator[str]:
    """Of every record and alias, or of just the records that have this info tag."""
    is_alias, find_tag = function("dbIsAlias", c_void_p), function("dbFindInfo", c_void_p, c_char_p)
    name_of = function("dbGetRecordName", c_void_p, result=c_char_p)
    with entry() as place:
        for _ in _each(place, "RecordType"):
            for _ in _each(place, "Record"):
                if tag is None or not (is_alias(place) or find_tag(place, _bytes(tag))):
                    yield name_of(place).decode(errors="replace")


def _each(place: object, what: str) -> Iterator[None]:
    is_past_end = function(f"dbFirst{what}", c_void_p)(place)
    while not is_past_end:
        yield
        is_past_end = function(f"dbNext{what}", c_void_p)(place)


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
