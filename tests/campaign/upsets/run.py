"""Runs the parts, and prints their table. Exits with 1 if anything was wrong."""

import argparse
import random
import sys

from tests.campaign.upsets.callers import ways_of
from tests.campaign.upsets.judge import WRONGS
from tests.campaign.upsets.parts import PARTS
from tests.support.releases import THIS_TREE, compiled, tree_of


def run_part(part_class, site, rounds, seed, ways=None):
    with site:
        part = part_class(site, ways or ways_of(site.tree, site.system), random.Random(seed))
        part.start()
        for number in range(rounds):
            part.round(number)
    return part.findings


def main(new_site, title):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--rounds", type=int, default=4)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--release", metavar="COMMIT", help="run its server and its clients")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - PARTS.keys():
        parser.error(f"Unknown: {', '.join(unknown)}. Known: {', '.join(PARTS)}.")
    tree = tree_of(arguments.release) if arguments.release else compiled(THIS_TREE)
    _print_row(f"Over {title}", "Verdicts", "Values", *WRONGS, start="\n")
    _print_row(*["---"] * (3 + len(WRONGS)))
    stories = []
    for name in arguments.parts:
        found = run_part(PARTS[name], new_site(tree), arguments.rounds, arguments.seed)
        verdicts = ", ".join(f"{n} {verdict}" for verdict, n in found.verdicts.most_common())
        _print_row(name, verdicts, found.values, *(len(found.wrongs[each]) for each in WRONGS))
        stories += [f"{name}: {each}: {text}" for each in WRONGS for text in found.wrongs[each]]
    if stories:
        sys.exit("\n".join(["", *stories]))


def _print_row(*cells, start=""):
    print(f"{start}| {' | '.join(map(str, cells))} |", flush=True)
