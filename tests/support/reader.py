"""Follows a page of the docs as a reader would, with a simulator on each port that it names.

| Block | What happens |
| --- | --- |
| `python` | It runs, after the page's earlier ones. A `text` block right below is its output |
| `sh` | Each line runs, and must succeed |
| `console` | Each `$` line runs, and must print the lines below it, apart from their numbers |
| `toml`, with a first line `# NAME` | It is saved under that name, for the commands that follow |
| `text` | Nothing, since it is output or a diagram |

Any other block, and any program but ours, is an error: a test must take it with `take_blocks`.
"""

import json
import re
import shlex
import subprocess
import sys
from contextlib import ExitStack
from typing import NamedTuple

from device_servers.registry import BUILT_IN, SERVER_FOR_ALL
from protocols.simulation import Host
from tests.profiles import profile_of
from tests.support.commands import background

_CLASS_OR_PORT = re.compile(rf"({'|'.join(BUILT_IN)})|/dev/tty\w+|(?:socket|rfc2217)://[\w.:-]+")
_END_OF_BLOCK = "\f"
# Starting Python for each command would take most of the time.
_SHELL = """
import json, os, sys
from typer.testing import CliRunner
from device_servers.cli.main import app

for line in sys.stdin:
    folder, arguments = json.loads(line)
    os.chdir(folder)
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    print(json.dumps([result.exit_code, result.stdout, result.output]), flush=True)
"""


class Result(NamedTuple):
    step: str
    shown: str
    printed: str


def shape(text):
    """Readings, times and the widths of columns differ from run to run."""
    return re.sub(r"[-+]?\d+(\.\d+)?(e[-+]\d+)?", "0", text).split()


def start_shell():
    """A process that runs our commands against the present TANGO_HOST, until its input ends."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, "-c", _SHELL], text=True, **pipes)


class Reader(ExitStack):
    def __init__(self, shell, folder):
        super().__init__()
        self._shell, self._folder, self._hosts = shell, folder, {}

    def follow(self, blocks):
        """Yields a result wherever the page shows output."""
        for block in blocks:
            if block.language == "sh":
                for line in block.text.splitlines():
                    self._command(line)
            elif block.language == "console":
                for example in re.split(r"^\$ ", block.text, flags=re.MULTILINE)[1:]:
                    line, _, shown = example.partition("\n")
                    yield Result(f"$ {line}\n", shown, self._command(line))
            elif block.language == "toml" and (name := re.match(r"# (\S+)\n", block.text)):
                (self._folder / name[1]).write_text(self._simulated(block.text))
            else:
                assert block.language in ("python", "text"), f"No test takes {block.place}."
        if scripts := [block for block in blocks if block.language == "python"]:
            yield from self._python(scripts)

    def _python(self, blocks):
        program = f"\nprint(end={_END_OF_BLOCK!r})\n".join(block.text for block in blocks)
        run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
        assert run.returncode == 0, run.stderr
        for block, printed in zip(blocks, run.stdout.split(_END_OF_BLOCK), strict=True):
            if block.output is not None:
                yield Result(block.text, block.output, printed)

    def _command(self, line):
        program, *arguments = shlex.split(self._simulated(line), comments=True)
        assert program in ("serial-tango", SERVER_FOR_ALL), f"No test takes `{line}`."
        if program == SERVER_FOR_ALL:
            server = [sys.executable, "-u", "-m", "device_servers.server", program]
            return self._first_line(arguments, command=server)
        if arguments[0] == "simulate":
            free_port = re.sub(r"--tcp \d+", "--tcp 0", shlex.join(arguments))
            with Reader(self._shell, self._folder) as briefly:
                return briefly._first_line(shlex.split(free_port))
        file = arguments.pop() if ">" in arguments else None
        request = json.dumps([str(self._folder), arguments[:-1] if file else arguments])
        print(request, file=self._shell.stdin, flush=True)
        status, stdout, printed = json.loads(self._shell.stdout.readline())
        assert status == (1 if "# exits with 1" in line else 0), f"{line}\n{printed}"
        if file:
            (self._folder / file).write_text(stdout)
        for (_, port), host in self._hosts.items():
            printed = printed.replace(host.url, port)
        return printed

    def _first_line(self, arguments, **options):
        process = self.enter_context(background(*arguments, **options))
        line = process.stdout.readline()
        assert line, process.stderr.read()
        return line

    def _simulated(self, text):
        """Each port becomes a simulator of the class that was last named before it."""
        classes = []

        def replace(found):
            if found[1]:
                classes.append(found[1])
                return found[1]
            if (key := (classes[-1], found[0])) not in self._hosts:
                simulator = profile_of(classes[-1]).simulator()
                host = Host(simulator, tcp_port=0 if "://" in found[0] else None)
                self._hosts[key] = self.enter_context(host)
            return self._hosts[key].url

        return _CLASS_OR_PORT.sub(replace, text)
