"""Our own clients, each of which asks the capacitor for a move and gives its verdict."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from protocols import errors
from tests.campaign.upsets.agent import POSITION
from tests.support.releases import command_line

SHELL, LAYER, BLUESKY = WAYS = ("shell", "client layer", "Bluesky")
NO_REASON = "an error with no reason"
_REASONS = "|".join(each.reason for each in vars(errors).values() if hasattr(each, "reason"))


class Answer(NamedTuple):
    verdict: str
    """DONE, or an error's reason."""
    has_warned: bool
    """The user has been told that the position is in doubt."""
    text: str


def ways_of(tree, system):
    """The clients that this code has. The client layer and the shell's pva:// came together."""
    if (tree / "device_servers" / "client").exists():
        return WAYS
    return (SHELL, BLUESKY) if system == "tango" else (BLUESKY,)


def caller(site, way):
    return Shell(site) if way == SHELL else Agent(site, way)


class Shell:
    way = SHELL

    def __init__(self, site):
        self._site = site

    def ask(self, name, value):
        words = ["set" if name == POSITION else "call", self._site.address(SHELL), name, str(value)]
        ended = subprocess.run(
            [*command_line(self._site.tree, **self._site.client_environment), *words],
            capture_output=True,
            text=True,
            timeout=90,
        )
        assert "Traceback" not in ended.stderr, ended.stderr
        if ended.returncode == 0:
            return Answer("DONE", "in doubt" in ended.stderr, ended.stdout.strip())
        reason = re.search(rf"\b({_REASONS}): ", ended.stderr)
        return Answer(reason[1] if reason else NO_REASON, False, ended.stderr.strip())


class Agent:
    def __init__(self, site, way):
        self.way = way
        program = Path(__file__).with_name("agent.py")
        self._process = site.enter_context(
            subprocess.Popen(
                [sys.executable, "-P", program, way, site.system, site.address(way)],
                env=os.environ | site.client_environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
        )
        site.callback(self._process.kill)
        assert self._process.stdout.readline(), f"{way} did not connect"

    def ask(self, name, value):
        print(json.dumps([name, value]), file=self._process.stdin, flush=True)
        return Answer(*json.loads(self._process.stdout.readline()))
