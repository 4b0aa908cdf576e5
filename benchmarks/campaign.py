"""The fault campaign: seeded random sequences of faults and transitions, each on a random site of its own.

    python -m benchmarks.campaign [COUNT] [--first SEED] [--jobs N] [--show]

It fails if any sequence sends a reference outside a limit, closes the breaker out of sequence, or drops critical load
that the running plant could have carried. The other checks of `mgcc verify` are reported, and do not fail it.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from random import Random
from typing import Any

from benchmarks.random_sites import random_site
from controller.site.schema import Site
from controller.studies.verify.outcome import Outcome
from controller.studies.verify.scenario import Scenario
from controller.studies.verify.trial import run_scenario

UNSAFE = ("reference", "sequence", "blackout", "critical")
Step = dict[str, Any]


def random_scenario(random: Random, site: Site) -> Scenario:
    """Faults overlap: each waits only a random time for the last, and its repair comes some steps later."""
    steps: list[Step] = []
    repairs: list[list[Step]] = []
    for _ in range(random.randint(4, 8)):
        if repairs and random.random() < 0.45:
            steps += repairs.pop(random.randrange(len(repairs)))
        else:
            fault, repair = random.choice(_menu(random, site))
            steps.append(fault)
            repairs += [repair] if repair else []
        steps.append({"wait_s": random.choice([1, 3, 10, 25, 50])})
    start = {
        "load": random.choice(["light", "medium", "heavy"]),
        "renewable_percent": random.uniform(0, 100),
        "soc_percent": random.uniform(20, 90),
    }
    return Scenario.model_validate({"format": 1, "start": start, "steps": [*steps, {"wait_s": 20}]})


def _menu(random: Random, site: Site) -> list[tuple[Step, list[Step]]]:
    unit, link = random.choice(list(site.units)), random.choice([None, *site.wired])
    reset = [{"do": "reset", "target": unit}]
    menu: list[tuple[Step, list[Step]]] = [
        (
            {"do": "trip", "target": unit},
            [*reset, {"do": "fail_starts", "target": unit, "value": random.randint(0, 1)}],
        ),
        ({"do": random.choice(["local", "stick"]), "target": unit}, reset),
        ({"do": "cut_link", "target": link}, [{"do": "restore_link", "target": link}]),
        ({"do": "scale_load", "value": random.uniform(0.7, 1.25)}, []),
        ({"do": "restart", "value": random.choice([0, 5, 20])}, []),
        ({"do": "step_clock", "value": random.uniform(-1e5, 1e5)}, []),
    ]
    if site.renewables:
        menu.append(({"do": "scale_renewable", "value": random.uniform(0, 1.5)}, []))
    if site.batteries:
        battery = random.choice(list(site.batteries))
        menu.append(
            ({"do": "derate", "target": battery, "value": random.random()}, [{"do": "reset", "target": battery}])
        )
    if site.grid:
        back: list[Step] = [{"do": "restore_grid"}, {"wait_s": 2}, {"do": "reconnect"}]
        menu += 2 * [({"do": "lose_grid"}, back)]
        menu += [({"do": random.choice(["island", "open_breaker"])}, [{"do": "reconnect"}])]
        menu += [({"do": "reconnect"}, []), ({"do": "set_exchange", "value": random.uniform(-400, 600)}, [])]
        menu += [({"do": "jam_breaker"}, [{"do": "reset", "target": "pcc"}])]
    if random.random() < 0.3:
        menu.append(({"do": "blackout"}, [{"do": "black_start"}]))
    return menu


def run_sequence(seed: int) -> Outcome:
    random = Random(seed)
    site = random_site(random)
    outcome = run_scenario(site, random_scenario(random, site), seed=seed, force=True)
    assert isinstance(outcome, Outcome)
    return replace(outcome, trace=[])


def unsafe(outcome: Outcome) -> list[str]:
    return [text for key, text in outcome.findings.failures.items() if key[0] in UNSAFE]


def main() -> int:
    parser = argparse.ArgumentParser(description="Random sequences of faults and transitions.")
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=None, help="processes; by default one a core")
    parser.add_argument("--show", action="store_true", help="print each timeline too")
    options = parser.parse_args()
    seeds = range(options.first, options.first + options.count)
    counts: Counter[str] = Counter()
    with ProcessPoolExecutor(options.jobs) as pool:
        for seed, outcome in zip(seeds, pool.map(run_sequence, seeds), strict=True):
            counts.update(_tally(outcome))
            for line in [*(outcome.timeline if options.show else ()), *outcome.failures]:
                print(f"seed {seed}: {line}", flush=True)
    for name, count in sorted(counts.items()):
        print(f"{name:<40} {count}")
    return int(counts["unsafe sequences"] > 0)


def _tally(outcome: Outcome) -> dict[str, int]:
    plant = [moment.text for moment in outcome.timeline if moment.source == "plant"]
    return {
        "sequences": 1,
        "unsafe sequences": int(bool(unsafe(outcome))),
        "simulated seconds": round(outcome.measured["simulated_s"]),
        "faults and commands": sum(moment.source == "scenario" for moment in outcome.timeline),
        "breaker openings": sum("opened" in text for text in plant),
        "breaker closings": sum("closed" in text for text in plant),
        "sequences with an unavoidable collapse": int(("blackout",) in outcome.findings.losses),
    } | {f"sequences that fail on: {key[0]}": 1 for key in outcome.findings.failures}


if __name__ == "__main__":
    sys.exit(main())
