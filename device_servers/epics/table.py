"""Makes one device's records: names them, and lists them in its PVI structure."""

import json
import re
from collections.abc import Callable
from typing import Any

from device_servers.epics import database
from device_servers.epics.access import TUNING
from device_servers.epics.output import Given, Output
from device_servers.epics.plan import READBACK, DevicePlan, Names
from device_servers.epics.records import Alarm, Input, Record
from device_servers.epics.shapes import Shape, cut

_LONGEST_DESCRIPTION = 40


class Table:
    def __init__(self, plan: DevicePlan, names: Names) -> None:
        self._plan = plan
        self._names = names
        self._pvi = names.claim(plan, "PVI")
        self._records: list[Record] = []

    def input(self, suffix: str, shape: Shape, doc: str, **fields: Any) -> Input:
        name = self._names.claim(self._plan, suffix)
        record = Input(name, shape, DESC=_short(doc), ASG=TUNING, **fields)
        self._list(record, suffix.removesuffix(READBACK), "r")
        return record

    def readback(self, suffix: str, shape: Shape, doc: str, **fields: Any) -> Input:
        return self.input(suffix + READBACK, shape, doc, **fields)

    def output(
        self,
        suffix: str,
        shape: Shape,
        doc: str,
        begin: Callable[[Given], Callable[[], Alarm]],
        access: str = "rw",
        **fields: Any,
    ) -> Output:
        """`access` is PVI's: w beside a readback, rw without one, and x for a command."""
        name = self._names.claim(self._plan, suffix)
        record = Output(name, shape, begin, DESC=_short(doc), **fields)
        self._list(record, suffix, access)
        return record

    def redate(self) -> None:
        for record in self._records:
            record.redate()

    def _list(self, record: Record, suffix: str, access: str) -> None:
        self._records.append(record)
        key = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", suffix).lower()
        member = f"value.{key}.{access}"
        entry = {member: {"+channel": "NAME", "+type": "plain", "+trigger": member}}
        group = {self._pvi: {"+id": "epics:nt/NTPVI:1.0", **entry}}
        database.add_info(record.name, "Q:group", json.dumps(group))


def _short(doc: str) -> str:
    return cut(doc, _LONGEST_DESCRIPTION)
