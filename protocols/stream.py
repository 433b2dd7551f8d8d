"""The one declaration of a stream: samples that an instrument sends unasked, in blocks."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NamedTuple

from protocols.parameter import Parameter


class StreamState(Enum):
    STOPPED = auto()
    RUNNING = auto()
    FAILED = auto()
    """It has ended by itself."""


class Column(NamedTuple):
    field: str
    """Its name among the stream's `fields`."""
    series: Parameter[Any]
    """The streamed parameter that holds a block of it."""
    value: Parameter[Any]
    """The parameter of which these are samples."""


@dataclass(frozen=True, kw_only=True)
class Stream:
    start: Callable[..., Any]
    """A command, as is `stop`."""
    stop: Callable[..., Any]
    state: Parameter[StreamState]
    times: Parameter[Any]
    """Streamed, and the first of each block. All series of a block have the same timestamp."""
    columns: tuple[Column, ...]
    fields: Parameter[Any]
    """The setting that lists the columns to carry."""
    lost: Parameter[int]
    """How many samples the latest stream has lost."""
