"""Reading the recorded pins, and comparing today's product with them."""

import inspect
import json
from pathlib import Path
from typing import NamedTuple

from protocols.parameter import Parameter

PROGRAMS = Path(__file__).parent / "programs"
ANY_DEFAULT = "any"
_POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


class Release(NamedTuple):
    commit: str
    suffix: str
    """Ends the names of its servers and domains, because the releases share a database."""

    def __str__(self):
        return self.commit

    @property
    def data(self):
        return Path(__file__).parent / "data" / self.commit

    def pinned(self, name):
        return json.loads((self.data / f"{name}.json").read_text())


FIRST, SECOND = RELEASES = Release("fc5b079", ""), Release("2b55622", "2")


def assert_kept(released, now):
    found = list(_breaks(released, now, ""))
    assert not found, "\n".join(["This breaks what was released:", *found])


def signature_of(function):
    return {
        each.name: {"kind": each.kind.name}
        | ({"position": index} if each.kind.name in _POSITIONAL else {})
        | ({} if each.default is each.empty else {"default": repr(each.default)})
        for index, each in enumerate(_arguments(function))
    }


def _arguments(function):
    """With the keywords that `Parameter` takes through `**hints`, and the defaults it gives."""
    found = [
        each for each in inspect.signature(function).parameters.values() if each.name != "self"
    ]
    if function is Parameter.__init__ and found[-1].name == "hints":
        keyword = inspect.Parameter.KEYWORD_ONLY
        hints = inspect.getmodule(Parameter)._NO_HINTS.items()
        found[-1:] = [inspect.Parameter(name, keyword, default=each) for name, each in hints]
    return found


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
