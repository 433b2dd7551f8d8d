"""What our tools tell their user when they cannot go on."""

import difflib
from collections.abc import Iterable


class ToolError(Exception):
    """One line for each thing that is wrong."""

    def __init__(self, *lines: str) -> None:
        super().__init__("\n".join(lines))
        self.lines = lines


def known_name(name: str, names: Iterable[str], what: str) -> str:
    """The one of `names` that is meant, in any letter case, or an error with a suggestion."""
    by_lower = {each.lower(): each for each in names}
    if found := by_lower.get(name.strip().lower()):
        return found
    name = name[:200]
    if nearest := nearest_name(name, by_lower.values()):
        raise ToolError(f"There is no {what} {name!a}. Did you mean {nearest}?")
    raise ToolError(f"There is no {what} {name!a}. Known: {', '.join(by_lower.values())}.")


def nearest_name(name: str, names: Iterable[str]) -> str | None:
    by_lower = {each.lower(): each for each in names}
    close = difflib.get_close_matches(name.lower(), by_lower, n=1)
    return by_lower[close[0]] if close else None
