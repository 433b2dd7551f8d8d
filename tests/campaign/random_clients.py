"""Random clients on one server with all five classes: `python -m tests.campaign.random_clients`.

Exits with 1 if the server dies, or if a subscriber is left without the present value.
"""

import argparse
import threading
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import tango

from protocols.simulation import Outage
from tests.campaign.random_steps import Walk
from tests.support import wait_until
from tests.support.lab import Lab
from tests.support.runs import private_tango
from tests.support.subject import side_by_side, start_all
from tests.support.subscribers import plug_in, unplug, wait_until_at_rest, wait_until_current

_SLOWEST_POLL_MS = 2000


@dataclass
class Result:
    accepted: Counter[str]
    refused: Counter[str]
    compared: int
    """Subscribers that were found to hold the present value."""


def run(lab: Lab, seed: int, steps: int) -> Result:
    """Each device takes `steps` steps, all at once. A failure notes the seed and last steps."""
    subjects = start_all(lab)
    side_by_side(_prepare, subjects)
    walks = [Walk(subject, seed) for subject in subjects]
    has_failed = threading.Event()

    def take_steps(walk: Walk) -> None:
        try:
            for _ in range(steps):
                assert lab.process.poll() is None, "the server died"
                if not has_failed.is_set():
                    walk.step()
        except Exception:
            has_failed.set()
            raise

    try:
        side_by_side(take_steps, walks)
        compared = sum(side_by_side(_judge, walks))
        assert lab.process.poll() is None, "the server died"
    except Exception as error:
        error.add_note(_report(lab, walks, seed, steps))
        raise
    finally:
        for walk in walks:
            walk.close()
    return Result(
        sum((walk.accepted for walk in walks), Counter()),
        sum((walk.refused for walk in walks), Counter()),
        compared,
    )


def _prepare(subject) -> None:
    """Shorten the slowest polls, as the last check waits for one of each."""
    subject.wait_until_settled()
    for name in subject.device.get_attribute_list():
        if subject.device.get_attribute_poll_period(name) > _SLOWEST_POLL_MS:
            subject.device.poll_attribute(name, _SLOWEST_POLL_MS)


def _judge(walk: Walk) -> int:
    subject, subscribers = walk.subject, list(filter(None, walk.subscribers.values()))
    _recover(walk)
    wait_until_current(subscribers)
    walk.vary()
    wait_until_current(subscribers)
    walk.note("the last outage")
    unplug(subject)
    walk.vary()
    plug_in(subject)
    return wait_until_current(subscribers)


def _recover(walk: Walk) -> None:
    subject = walk.subject

    def burst_has_ended() -> bool:
        with suppress(tango.DevFailed):
            subject.device.StopBurst()
            return True
        return False

    def is_answering() -> bool:
        with suppress(tango.DevFailed):
            return subject.device.ping() >= 0
        return False

    for outage in Outage:
        subject.host.end(outage)
    if subject.class_name == "ThermoMeterCT":
        wait_until(burst_has_ended, explain=subject.device.status)
    wait_until(is_answering, explain=lambda: "the device does not answer")
    wait_until_at_rest(subject)


def _report(lab: Lab, walks: list[Walk], seed: int, steps: int) -> str:
    history = sorted(entry for walk in walks for entry in walk.history)
    status = lab.process.poll()
    return "\n".join(
        [
            "The last steps, with the seconds before the very last:",
            *(f"{at - history[-1][0]:7.2f} {text}" for at, text in history),
            "The server is running." if status is None else f"The server ended with {status}.",
            f"Run it again: python -m tests.campaign.random_clients --seed {seed} --steps {steps}",
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--steps", type=int, default=800, help="for each of the five devices")
    arguments = parser.parse_args()
    print(f"Seed {arguments.seed}, {arguments.steps} steps for each device.", flush=True)
    with private_tango() as sandbox, Lab(sandbox) as lab:
        result = run(lab, arguments.seed, arguments.steps)
    for step in sorted(result.accepted | result.refused):
        print(f"{step}: {result.accepted[step]} accepted, {result.refused[step]} refused")
    print(f"The server lived, and all {result.compared} subscribers hold the present value.")


if __name__ == "__main__":
    main()
