"""A reading with its time and quality, or the error that took its place."""

import time
from dataclasses import dataclass, field, replace
from typing import Any

from tango import AttrQuality

from protocols.driver import Driver
from protocols.errors import BusyError, NoMeasurementError
from protocols.motor import Motor
from protocols.parameter import Kind, Parameter


@dataclass(frozen=True)
class Sample:
    value: Any = None
    quality: AttrQuality = AttrQuality.ATTR_VALID
    error: Exception | None = None
    time: float = field(default_factory=time.time)
    target: Any = None

    @property
    def has_value(self) -> bool:
        return self.error is None and self.quality != AttrQuality.ATTR_INVALID

    @property
    def set_value(self) -> Any:
        return self.value if self.target is None else self.target


def take_sample(driver: Driver, parameter: Parameter[Any], last: Sample | None) -> Sample:
    """Read the parameter. An instrument that is too busy to be asked keeps its `last` sample."""
    was_moving = is_changing(driver, parameter)
    try:
        value = driver.read(parameter)
    except NoMeasurementError:
        return Sample(quality=AttrQuality.ATTR_INVALID)
    except BusyError as error:
        return held(driver, parameter, last) or Sample(error=error)
    except Exception as error:
        return Sample(error=error.with_traceback(None))
    if was_moving or is_changing(driver, parameter):
        return Sample(value, AttrQuality.ATTR_CHANGING, target=_target(driver, parameter))
    return sample_of(driver, parameter, value)


def sample_of(driver: Driver, parameter: Parameter[Any], value: Any) -> Sample:
    doubtful = parameter.doubtful is not None and parameter.doubtful(driver, value)
    quality = AttrQuality.ATTR_WARNING if doubtful else AttrQuality.ATTR_VALID
    return Sample(value, quality, target=_target(driver, parameter))


def held(driver: Driver, parameter: Parameter[Any], last: Sample | None) -> Sample | None:
    """The last value with its own timestamp; a position in motion is CHANGING as of now."""
    if last is None or not last.has_value:
        return None
    if not is_changing(driver, parameter):
        return last
    target = _target(driver, parameter)
    return replace(last, quality=AttrQuality.ATTR_CHANGING, time=time.time(), target=target)


def is_changing(driver: Driver, parameter: Parameter[Any]) -> bool:
    return parameter.kind is Kind.POSITION and isinstance(driver, Motor) and driver.moving


def _target(driver: Driver, parameter: Parameter[Any]) -> Any:
    return parameter.target(driver) if parameter.target else None
