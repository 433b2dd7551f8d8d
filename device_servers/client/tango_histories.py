"""The histories of many devices at once, asked as `status` asks for their State."""

import json
import sys
from collections.abc import Iterator
from typing import Any

import tango

from device_servers.client.history import Recalled, recall
from device_servers.tango_db.status import answers, ask_all
from protocols.errors import NotSupportedError
from protocols.live.history import Event


def histories(devices: list[str]) -> dict[str, Recalled | str]:
    """Each device's history, or why there is none."""
    found: dict[str, Recalled | str] = dict.fromkeys(devices, "Its server does not answer.")
    for name, fields in answers(devices, __name__):
        events = [Event(*each) for each in fields.get("events", ())]
        found[name] = fields.get("error") or Recalled(events, fields["remarks"])
    return found


def _fields_of(name: str) -> Iterator[dict[str, Any]]:
    device = tango.DeviceProxy(name)
    is_offered = "History" in device.get_command_list()
    try:
        yield recall(lambda: json.loads(device.History()) if is_offered else None)._asdict()
    except NotSupportedError as error:
        yield {"error": str(error)}


if __name__ == "__main__":
    ask_all(json.load(sys.stdin), _fields_of)
