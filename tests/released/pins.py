"""Reading the recorded pins, and comparing today's product with them."""

import inspect
import json
from pathlib import Path

DATA = Path(__file__).parent / "data"
PROGRAMS = Path(__file__).parent / "programs"
ANY_DEFAULT = "any"
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def pinned(name):
    return json.loads((DATA / f"{name}.json").read_text())


def assert_kept(released, now):
    found = list(_breaks(released, now, ""))
    assert not found, "\n".join(["This breaks what fc5b079 released:", *found])


def signature_of(function):
    return {
        each.name: {"kind": each.kind.name}
        | ({"position": index} if each.kind.name in _POSITIONAL else {})
        | ({} if each.default is each.empty else {"default": repr(each.default)})
        for index, each in enumerate(_arguments(function))
    }


def _arguments(function):
    return [each for each in inspect.signature(function).parameters.values() if each.name != "self"]


def _breaks(released, now, path):
    """A table may gain keys. A list named `first ...` may grow, and less may be `required`."""
    key = path.rpartition("/")[2]
    if key == "signature":
        yield from _signature_breaks(released, now, path)
    elif isinstance(released, dict) and isinstance(now, dict):
        for name, value in released.items():
            if name in now:
                yield from _breaks(value, now[name], f"{path}/{name}")
            else:
                yield f"{path}/{name} is gone"
    elif key == "required":
        if now > released:
            yield f"{path} was {released!r}, and is {now!r}"
    elif released != (now[: len(released)] if key.startswith("first ") else now):
        yield f"{path} was {released!r}, and is {now!r}"


def _signature_breaks(released, now, path):
    """Every call that fitted still fits, and means the same."""
    for name, old in released.items():
        if old["kind"].startswith("VAR_"):
            if old["kind"] not in [each["kind"] for each in now.values()]:
                yield f"{path}/*{name} is gone"
            continue
        if name not in now:
            yield f"{path}/{name} is gone"
            continue
        wanted = dict(old)
        if now[name]["kind"] == "POSITIONAL_OR_KEYWORD":
            del wanted["kind"]
        if old.get("default") == ANY_DEFAULT and "default" in now[name]:
            del wanted["default"]
        yield from _breaks(wanted, now[name], f"{path}/{name}")
    for name, new in now.items():
        if name not in released and "default" not in new and not new["kind"].startswith("VAR_"):
            yield f"{path}/{name} is new and required"
