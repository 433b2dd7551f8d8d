"""What the pyrometer's State and Status say."""

from collections.abc import Collection, Mapping

from protocols.health import READY, Condition, Health
from protocols.line.diagnostics import show
from protocols.thermometer import frames
from protocols.thermometer.registers import OUTPUT_LEVELS, SENSOR_INFORMATION

_CONSEQUENCES = {
    frames.CHECKSUMS.body: "the checksum mode is unknown and no setting can be written",
    **{
        cell.query.body: f"it is unknown whether the {name} output is forced"
        for name, cell in OUTPUT_LEVELS.items()
    },
}
_NO_RANGE = (
    "The pyrometer has not told its range (request 45), so a target beyond the range is not "
    "marked. Check that this is a CT or CTL."
)


def health_of(
    *,
    running: str,
    stream_failure: str,
    forced: Mapping[str, int],
    unanswered: Collection[bytes],
    knows_range: bool,
) -> Health:
    warnings = [
        f"The {name} output is forced to {percent} % and does not follow the temperature. "
        "Run ReleaseOutputs."
        for name, percent in forced.items()
    ]
    notes = [] if knows_range else [_NO_RANGE]
    notes += [
        f"The pyrometer gives no usable answer to request {show(query)}, so "
        f"{_CONSEQUENCES.get(query, 'that value cannot be read')}."
        for query in unanswered
        if query != SENSOR_INFORMATION.query.body
    ]
    if running:
        return Health(Condition.RUNNING, " ".join([running, *warnings, *notes]))
    if stream_failure:
        warnings.append(stream_failure)
    if warnings:
        return Health(Condition.ALARM, " ".join([*warnings, *notes]))
    return Health(Condition.ON, " ".join([READY.text, *notes]))
