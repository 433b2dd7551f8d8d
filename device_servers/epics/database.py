"""The fields of any record that EPICS has loaded, as text. Nothing here processes a record."""

from ctypes import c_char_p, c_void_p

from device_servers.epics.base import entry, function

_find = function("dbFindRecord", c_void_p, c_char_p)
_get = function("dbGetString", c_void_p, result=c_char_p)


def get_field(name: str) -> str | None:
    """Of `RECORD.FIELD`. None if there is no such field, or if it is an array."""
    with entry() as place:
        text = None if _find(place, _bytes(name)) else _get(place)
    return None if text is None else text.decode(errors="surrogateescape")


def put_field(name: str, text: str) -> bool:
    """Only before iocInit. Returns whether the field can hold the text."""
    put = function("dbPutString", c_void_p, c_char_p)
    with entry() as place:
        return not (_find(place, _bytes(name)) or put(place, _bytes(text)))


def delete(record: str) -> None:
    """Only before iocInit."""
    with entry() as place:
        if not _find(place, _bytes(record)):
            function("dbDeleteRecord", c_void_p)(place)


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")
