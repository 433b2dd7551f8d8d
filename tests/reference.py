"""Writes the tables of the classes and the command line into the docs: `make docs`."""

import re
import sys
from pathlib import Path

import typer

from device_servers.cli.main import app
from device_servers.core import Instrument
from device_servers.core.metadata import command_doc, value_doc
from device_servers.registry import INSTRUMENTS

BEGIN, END = "<!-- reference: written by `make docs` -->", "<!-- end of reference -->"


TOOLS_PAGE = Path(__file__).parents[1] / "docs" / "tools.md"


def page_of(class_name):
    return Path(__file__).parents[1] / "docs" / "instruments" / f"{class_name}.md"


def updated_page(class_name):
    return _with_reference(page_of(class_name), _tables(INSTRUMENTS[class_name].catalog))


def updated_tools_page():
    tables = _command_tables("serial-tango", typer.main.get_command(app))
    return _with_reference(TOOLS_PAGE, "\n".join(tables))


def _with_reference(page, tables):
    before, _, after = re.split(f"{re.escape(BEGIN)}|{re.escape(END)}", page.read_text())
    return f"{before}{BEGIN}\n\n{tables}\n{END}{after}"


def _command_tables(name, command):
    if rows := [_argument_row(each) for each in command.params]:
        summary = " ".join(command.help.split())
        yield _table(f"{name}\n\n{summary}", ("Argument or option", "Default", "Meaning"), rows)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _command_tables(f"{name} {word}", subcommand)


def _argument_row(each):
    is_option = each.param_type_name == "option"
    name = ", ".join(each.opts + each.secondary_opts) if is_option else each.name.upper()
    if each.metavar:
        name = f"{name} {each.metavar}" if is_option else each.metavar
    is_unset = each.default is None or each.default is False or each.default in ("", (), [])
    default = "" if is_unset else getattr(each.default, "value", each.default)
    name += "..." * (each.nargs == -1 and not name.endswith("..."))
    return f"`{name}`", "required" if each.required else default, each.help or ""


def _tables(catalog):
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
            value_doc(each.parameter),
        )
        for name, each in catalog.attributes.items()
        if name not in vars(Instrument)
    ]
    commands = [
        (f"`{name}`", "expert" * each.expert, _command_doc(each))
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


def _command_doc(command):
    takes = f" Takes {command_doc(command.arguments)}." if command.arguments else ""
    returns = f" Returns: {command_doc(command.returns)}" if command.returns else ""
    return command.doc + takes + returns


def _table(title, head, rows):
    lines = [head, ["---"] * len(head), *rows]
    body = "".join("| " + " | ".join(str(c).replace("|", r"\|") for c in r) + " |\n" for r in lines)
    return f"### {title}\n\n{body}"


if __name__ == "__main__":
    for each in sys.argv[1:] or INSTRUMENTS:
        page_of(each).write_text(updated_page(each))
    TOOLS_PAGE.write_text(updated_tools_page())
