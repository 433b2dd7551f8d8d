"""What a driver has changed and operators have tuned, in a file for each device."""

import json
import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from device_servers.epics.plan import DevicePlan
from protocols.errors import ConfigurationError
from protocols.option import Option

FORMAT = 1


class StateFile:
    """Beside each value it notes what the lab's file said. If that has changed, the file wins."""

    def __init__(self, folder: Path, plan: DevicePlan) -> None:
        self.path = folder / f"{plan.name.lower().replace('/', '%')}.json"
        self.trouble = ""
        """Why the file lacks the latest change, if it does."""
        self._configured = plan.options
        self._lock = threading.RLock()
        self._entries: dict[str, dict[str, list[str]]] = {}
        self._tuning: dict[str, dict[str, str]] = {}
        self._load(plan.catalog.driver_class.declared(Option))

    @property
    def options(self) -> dict[str, list[str]]:
        """What to make the driver with."""
        return {**self._configured, **{key: each["value"] for key, each in self._entries.items()}}

    @property
    def loss(self) -> str:
        values = {key: " ".join(entry["value"]) for key, entry in self._entries.items()}
        values |= {name: entry["value"] for name, entry in self._tuning.items()}
        return f"{self.trouble} The next start will not know of {json.dumps(values)}."

    @property
    def tuned_names(self) -> list[str]:
        return list(self._tuning)

    def tuned(self, name: str, configured: str | None) -> str | None:
        """What an operator has put. It is dropped if the files no longer say what they did then."""
        entry = self._tuning.get(name)
        if entry and entry["configured"] == configured:
            return entry["value"]
        self._tuning.pop(name, None)
        return None

    def tune(self, name: str, value: str, before: str) -> None:
        with self._lock:
            configured = self._tuning.pop(name, {}).get("configured", before)
            if value != configured:
                self._tuning[name] = {"value": value, "configured": configured}
            self.store({})

    def unusable(self, cause: object) -> ConfigurationError:
        return ConfigurationError(
            f"Cannot use the state file {self.path}. {cause} "
            "Restore it, or delete it to start from the lab's file alone."
        )

    def store(self, changed: Mapping[str, Any]) -> None:
        """Replace the file whole, or leave it as it was and set `trouble`."""
        with self._lock:
            for key, value in changed.items():
                configured = self._configured.get(key, [])
                self._entries[key] = {"value": Option.as_lines(value), "configured": configured}
            content = {"format": FORMAT, "options": self._entries, "tuning": self._tuning}
            try:
                _replace(self.path, content)
            except OSError as error:
                self.trouble = f"Cannot write {self.path}: {error.strerror}."
            else:
                self.trouble = ""

    def _load(self, declared: dict[str, Option[Any]]) -> None:
        try:
            content = json.loads(self.path.read_bytes())
            if content["format"] != FORMAT:
                raise ConfigurationError(f"This release reads format {FORMAT} only.")
            self._entries = {
                key: entry
                for key, entry in content["options"].items()
                if key in declared and entry["configured"] == self._configured.get(key, [])
            }
            for key, entry in self._entries.items():
                declared[key].parse(entry["value"], key)
            self._tuning = {
                name: {key: str(entry[key]) for key in ("value", "configured")}
                for name, entry in content.get("tuning", {}).items()
            }
        except FileNotFoundError:
            pass
        except OSError as error:
            raise ConfigurationError(f"Cannot read {self.path}: {error.strerror}.") from None
        except (ConfigurationError, ValueError, LookupError, TypeError, AttributeError) as error:
            cause = error if isinstance(error, ConfigurationError) else "It is damaged."
            raise self.unusable(cause) from None


def _replace(path: Path, content: object) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8") as file:
            json.dump(content, file, indent=2)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    if os.name == "posix":  # Only now does the new file outlast a loss of power.
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
