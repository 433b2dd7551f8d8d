"""Samples, health and errors as EPICS alarms."""

from collections.abc import Mapping

from softioc import alarm

from device_servers.epics.records import NO_ALARM, Alarm, RelativeDeadband
from device_servers.epics.shapes import STATE_SEVERITIES
from protocols.errors import ConfigurationError, LinkError, NoMeasurementError, reason_of
from protocols.health import Condition
from protocols.live import Quality, Sample

_LIMITS = {
    "max_alarm": ("HIHI", "HHSV", Alarm(alarm.MAJOR_ALARM, alarm.HIHI_ALARM)),
    "min_alarm": ("LOLO", "LLSV", Alarm(alarm.MAJOR_ALARM, alarm.LOLO_ALARM)),
    "max_warning": ("HIGH", "HSV", Alarm(alarm.MINOR_ALARM, alarm.HIGH_ALARM)),
    "min_warning": ("LOW", "LSV", Alarm(alarm.MINOR_ALARM, alarm.LOW_ALARM)),
}
_DEADBANDS = {"abs_change": "MDEL", "archive_abs_change": "ADEL"}
_RELATIVE = {
    "rel_change": ("abs_change", "MLST"),
    "archive_rel_change": ("archive_abs_change", "ALST"),
}
OF_CONDITION = {
    Condition.ALARM: Alarm(alarm.MINOR_ALARM, alarm.STATE_ALARM),
    Condition.FAULT: Alarm(alarm.MAJOR_ALARM, alarm.STATE_ALARM),
    Condition.UNKNOWN: Alarm(alarm.INVALID_ALARM, alarm.COMM_ALARM, "NOT_CONNECTED"),
}
UNASKED = Alarm(alarm.MAJOR_ALARM, alarm.STATE_ALARM, "UNASKED")


def of_write(error: Exception) -> Alarm:
    return Alarm(alarm.INVALID_ALARM, alarm.WRITE_ALARM, reason_of(error))


def of_sample(sample: Sample) -> Alarm:
    if sample.error is not None:
        is_link = isinstance(sample.error, LinkError | ConfigurationError)
        status = alarm.COMM_ALARM if is_link else alarm.READ_ALARM
        return Alarm(alarm.INVALID_ALARM, status, reason_of(sample.error))
    if not sample.has_value:
        return Alarm(alarm.INVALID_ALARM, alarm.READ_ALARM, NoMeasurementError.reason)
    if sample.quality is Quality.WARNING:
        return Alarm(alarm.MINOR_ALARM, alarm.READ_ALARM, "DOUBTFUL")
    return NO_ALARM


def of_items(items: tuple[float, ...], thresholds: Mapping[str, float]) -> Alarm:
    """The alarm limits for a waveform, whose record has none of its own."""
    for key, (_, _, passed) in _LIMITS.items():
        sign = 1 if key.startswith("max") else -1
        if key in thresholds and any(sign * item >= sign * thresholds[key] for item in items):
            return passed
    return NO_ALARM


def state_fields(severities: Mapping[int, str], *, is_flag: bool) -> dict[str, str]:
    fields = ("ZSV", "OSV") if is_flag else STATE_SEVERITIES
    return {fields[index]: severity for index, severity in severities.items()}


def relative_deadbands(thresholds: Mapping[str, float]) -> tuple[RelativeDeadband, ...]:
    return tuple(
        RelativeDeadband(
            _DEADBANDS[absolute], last, thresholds[key] / 100, thresholds.get(absolute, 0)
        )
        for key, (absolute, last) in _RELATIVE.items()
        if key in thresholds
    )


def threshold_fields(thresholds: Mapping[str, float]) -> dict[str, str]:
    fields = {}
    for key, number in thresholds.items():
        if key in _DEADBANDS:
            fields[_DEADBANDS[key]] = f"{number:.15g}"
        elif key in _LIMITS:
            limit, severity, passed = _LIMITS[key]
            fields[limit] = f"{number:.15g}"
            fields[severity] = "MAJOR" if passed.severity == alarm.MAJOR_ALARM else "MINOR"
    return fields
