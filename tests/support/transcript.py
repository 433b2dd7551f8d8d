"""Transcripts that no earlier test's port can delay."""

from protocols import simulation
from tests.support.lines import forget_idle_lines


def transcript(*rows, **arguments):
    forget_idle_lines()
    return simulation.transcript(*rows, **arguments)
