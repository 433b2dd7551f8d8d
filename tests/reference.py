"""Writes each class's reference tables into its docs page: `python -m tests.reference [CLASS]`."""

import re
import sys
from pathlib import Path

from device_servers.core import Instrument
from device_servers.registry import INSTRUMENTS

BEGIN, END = "<!-- reference: written by `make docs` -->", "<!-- end of reference -->"


def page_of(class_name):
    return Path(__file__).parents[1] / "docs" / "instruments" / f"{class_name}.md"


def updated_page(class_name):
    text = page_of(class_name).read_text()
    before, _, after = re.split(f"{re.escape(BEGIN)}|{re.escape(END)}", text)
    return f"{before}{BEGIN}\n\n{_tables(INSTRUMENTS[class_name].device_class)}\n{END}{after}"


def _tables(device_class):
    catalog = device_class.catalog()
    properties = [
        (f"`{name}`", _default(option), option.form.allowed, option.doc)
        for name, option in catalog.properties.items()
    ]
    attributes = [
        (
            f"`{name}`",
            _type(each),
            ("read/write" if each.parameter.writable else "read") + ", expert" * each.expert,
            each.parameter.unit,
            each.poll_ms or "",
            each.configuration["doc"],
        )
        for name, each in catalog.attributes.items()
        if name not in vars(Instrument)
    ]
    commands = [
        (f"`{name}`", "expert" * each.expert, _command_doc(getattr(device_class, name)))
        for name, each in catalog.commands.items()
    ]
    return "\n".join(
        [
            _table("Properties", ("Name", "Default", "Allowed", "Meaning"), properties),
            _table(
                "Attributes", ("Name", "Type", "Access", "Unit", "Poll, ms", "Meaning"), attributes
            ),
            _table("Commands", ("Name", "Level", "Meaning"), commands),
        ]
    )


def _default(option):
    if option.required:
        return "required"
    return "unset" if option.default in (None, "", ()) else str(option.default)


def _type(exposed):
    if exposed.choices:
        return ", ".join(choice.name for choice in exposed.choices)
    codec = exposed.parameter.codec
    return codec.value_type.__name__ + (f"[{codec.max_length}]" if codec.max_length else "")


def _command_doc(method):
    (_, doc_in), (_, doc_out), _ = method.__tango_command__[1]
    return doc_in + ("" if doc_out == "Nothing" else f" Returns: {doc_out}")


def _table(title, head, rows):
    lines = [head, ["---"] * len(head), *rows]
    body = "".join("| " + " | ".join(str(c).replace("|", r"\|") for c in r) + " |\n" for r in lines)
    return f"### {title}\n\n{body}"


if __name__ == "__main__":
    for each in sys.argv[1:] or INSTRUMENTS:
        page_of(each).write_text(updated_page(each))
