"""Keeps one test's ports apart from the next one's."""

from protocols.line import line


def forget_idle_lines():
    """A line remembers its last failure, and the system hands out TCP ports and ptys again."""
    with line._lines_guard:
        for key in [key for key, each in line._lines.items() if not each.units]:
            del line._lines[key]
