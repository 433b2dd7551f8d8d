"""A value with its time and quality, or the error that took its place."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from protocols.driver import Driver
from protocols.errors import NoMeasurementError
from protocols.parameter import Parameter


class Quality(Enum):
    VALID = auto()
    WARNING = auto()
    """The driver has reason to doubt the value."""
    CHANGING = auto()
    """A position in motion."""
    INVALID = auto()
    """There is no value: the instrument has no measurement, or the read failed."""


@dataclass(frozen=True, slots=True)
class Sample:
    value: Any = None
    quality: Quality = Quality.INVALID
    error: Exception | None = None
    time: float = 0.0
    """When the exchange ended, in seconds since the epoch."""
    target: Any = None
    """Where a position is heading, or was last sent."""
    is_news: bool = False
    """It follows an action or a change of health, or came unasked, so publish it at once."""

    @property
    def has_value(self) -> bool:
        return self.quality is not Quality.INVALID

    @property
    def set_value(self) -> Any:
        return self.value if self.target is None else self.target


def take_sample(driver: Driver, parameter: Parameter[Any]) -> Sample:
    try:
        return sample_of(driver, parameter, driver.read(parameter))
    except NoMeasurementError:
        return Sample()
    except Exception as error:
        return Sample(error=error.with_traceback(None))


def sample_of(driver: Driver, parameter: Parameter[Any], value: Any) -> Sample:
    quality = Quality.VALID
    if driver.is_changing(parameter):
        quality = Quality.CHANGING
    elif parameter.doubtful is not None and parameter.doubtful(driver, value):
        quality = Quality.WARNING
    return Sample(value, quality, target=driver.target_of(parameter))
