"""How a simulated controller checks the fields of a command."""

import re
from collections.abc import Collection


class RefusalError(Exception):
    """Its text is the reply."""


def require(condition: object) -> None:
    if not condition:
        raise RefusalError("ER 08")


def word(choices: Collection[str], text: str) -> str:
    require(text.upper() in choices)
    return text.upper()


def whole(choices: Collection[int], text: str) -> int:
    require(text.isdigit() and int(text) in choices)
    return int(text)


def real(low: float, high: float, text: str) -> float:
    require(re.fullmatch(r"\d+(\.\d+)?([Ee][-+]\d+)?", text) and low <= float(text) <= high)
    return float(text)
