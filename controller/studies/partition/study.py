"""A partition from start to finish: search on the quick costs, then price the answer on the true ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from math import gcd
from time import monotonic
from typing import Any, Literal

import numpy as np

from controller.series.clock import DAY_S
from controller.series.site import SiteSeries
from controller.series.table import Indices, Mask, Vector
from controller.site.problems import InputError, Problem, suggest
from controller.site.schema import ASSET_SECTIONS, Site
from controller.studies.partition import search, swarm
from controller.studies.partition.market import Market
from controller.studies.partition.microgrid import Priced, fits_the_market, price
from controller.studies.partition.splits import CachedCosts, Splits
from controller.studies.partition.swarm import Best

Method = Literal["auto", "pdpso", "dpso"]
Progress = Callable[[str, int, int], None]  # a stage, how far it has got, and of how many
SWARMS = {"dpso": swarm.dpso, "pdpso": swarm.phasor_dpso}

MAX_ASSETS = 300
MOST_ROWS = 200  # that the search looks at; a longer series is sampled
MOST_CELLS = 2_000_000  # microgrids times rows that a search may price, which bounds its time
MOST_FREE_FOR_EXACT = 14
MOST_TRULY_PRICED = 512  # microgrids
POLISH_S = 60.0


@dataclass(frozen=True)
class Partition:
    method: str  # exact, local_search, pdpso or dpso
    microgrids: list[list[str]]  # each begins with its anchor
    priced: list[Priced]
    proven: bool
    convergence: dict[str, list[float]]  # the search's best cost after each iteration, by stage
    notes: list[str] = field(default_factory=list)

    @property
    def cost(self) -> float:
        return sum(each.cost for each in self.priced)

    @property
    def status(self) -> str:
        return "relaxed" if any(each.violations for each in self.priced) else "optimal" if self.proven else "feasible"

    def as_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "method": self.method,
            "cost": self.cost,
            "microgrids": self.microgrids,
            "costs": [each.cost for each in self.priced],
            "violations": [sorted(each.violations) for each in self.priced],
            "convergence": self.convergence,
            "notes": self.notes,
        }


class Study:
    """Keeps what it has priced, so that further seeds, methods and anchors are quicker. They give the same answers."""

    def __init__(self, site: Site, series: SiteSeries) -> None:
        self._site, self._series = site, series
        self._assets = [name for section in ASSET_SECTIONS for name in getattr(site, section)]
        if len(self._assets) > MAX_ASSETS:
            message = f"has {len(self._assets):,} assets; a partition takes at most {MAX_ASSETS}"
            raise InputError(Problem(message, "merge neighbouring loads", place=site.name))
        sample = _sample(series)
        self._rows = len(sample)
        self._market = Market(site, sample, sample.hours * series.hours.sum() / sample.hours.sum(), self._assets)
        self._quick = CachedCosts(self._market.costs)
        self._true: dict[tuple[str, ...], Priced] = {}

    def partition(
        self, anchors: Sequence[str], method: Method = "auto", seed: int = 0, progress: Progress = lambda *_: None
    ) -> Partition:
        places = self._places(anchors)
        space = Splits(CachedCosts(self._quick), len(self._assets), places)  # its own count of what it has priced
        convergence: dict[str, list[float]] = {}

        def follow(stage: str, steps: Iterator[Best], total: int) -> Best:
            for done, best in enumerate(steps):
                convergence.setdefault(stage, []).append(best[1])
                progress(stage, done, total)
            return best

        names = list(SWARMS) if method == "auto" else [method]
        starts = [follow(name, SWARMS[name](space, np.random.default_rng(seed)), swarm.ITERATIONS) for name in names]
        random, most_priced = np.random.default_rng(seed), MOST_CELLS // self._rows
        if method != "auto":
            split = starts[0][0]
        elif space.free_count <= MOST_FREE_FOR_EXACT and len(anchors) << space.free_count <= most_priced:
            split = follow("exact", iter([search.exact(space)]), 0)[0]
        else:
            split = follow("local_search", search.iterated_search(space, starts, random, most_priced), search.ROUNDS)[0]
        exact_model = fits_the_market(self._site, self._series) and self._rows == len(self._series)
        if method == "auto" and not fits_the_market(self._site, self._series):
            split = self._polished(places, [split, *(start[0] for start in starts)], random, progress)
        groups = [self._names(members) for members in space.members(split[None])[0]]
        return Partition(
            list(convergence)[-1],
            [
                [anchor, *(name for name in group if name != anchor)]
                for anchor, group in zip(anchors, groups, strict=True)
            ],
            [self._priced(group) for group in groups],
            "exact" in convergence and exact_model,
            convergence,
            list(self._notes()),
        )

    def _polished(
        self, anchors: list[int], splits: list[Indices], random: np.random.Generator, progress: Progress
    ) -> Indices:
        """Go on searching, now on the true costs, for as long as time allows. A small site tries every split."""
        end_s = monotonic() + POLISH_S

        def true_costs(members: Mask) -> Vector:
            costs = np.full(len(members), np.inf)
            for index, group in enumerate(map(self._names, members)):
                if group in self._true or monotonic() < end_s:
                    priced = self._priced(group)
                    costs[index] = priced.cost + self._market.imbalance_price * priced.violation_kwh
                    progress("true costs", int(min(monotonic() - end_s, 0) + POLISH_S), int(POLISH_S))
            return costs

        space = Splits(CachedCosts(true_costs), len(self._assets), anchors)
        totals = space.totals(np.array(splits))
        start = splits[totals.argmin()], float(totals.min())
        if len(anchors) << space.free_count > MOST_TRULY_PRICED:
            *_, best = search.iterated_search(space, [start], random, MOST_TRULY_PRICED)
            return best[0]
        # Descending first leaves a good answer if time runs out before everything is priced.
        return min(search.descend(space, start, random), search.exact(space), key=lambda found: found[1])[0]

    def _names(self, members: Mask) -> tuple[str, ...]:
        return tuple(self._assets[index] for index in np.flatnonzero(members))

    def _priced(self, group: tuple[str, ...]) -> Priced:
        if group not in self._true:
            self._true[group] = price(self._site, self._series, group)
        return self._true[group]

    def _places(self, anchors: Sequence[str]) -> list[int]:
        problems = [
            Problem(f"the site has no asset '{name}'", suggest(name, self._assets), place="--anchor")
            for name in anchors
            if name not in self._assets
        ]
        if not anchors or len(set(anchors)) < len(anchors):
            problems.append(Problem("each microgrid needs an anchor of its own", "name each once", place="--anchor"))
        if problems:
            raise InputError(*problems)
        return [self._assets.index(name) for name in anchors]

    def _notes(self) -> Iterator[str]:
        site = self._site
        if len(site.areas) > 1 or site.network:
            yield "areas and the network play no part: each microgrid is one area with a PCC of its own"
        if site.grid and site.grid.schedule_kw is not None:
            yield "grid.schedule_kw is the whole site's, so each microgrid trades at the prices instead"
        if self._rows < len(self._series):
            yield f"the search looked at {self._rows} of the {len(self._series):,} rows; the costs are for them all"


def _sample(series: SiteSeries) -> SiteSeries:
    """Every so many rows, at a stride that comes round to every time of day."""
    stride = -(-len(series) // MOST_ROWS)
    while gcd(stride, max(round(DAY_S / series.step_s), 1)) > 1:
        stride += 1
    return series[::stride]
