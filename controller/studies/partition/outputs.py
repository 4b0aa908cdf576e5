"""A partition's files: a site for each microgrid, and a report."""

import re
from collections.abc import Sequence
from pathlib import Path

from controller.site.problems import InputError, Problem
from controller.site.schema import Site
from controller.site.writer import write_site_data
from controller.studies.partition.microgrid import microgrid_data
from controller.studies.partition.study import SWARMS, Method, Partition, Progress, Study
from controller.studies.partition.swarm import ITERATIONS
from controller.studies.report import Block, Figure, Table, Text, line, write_report

METHODS: tuple[Method, ...] = ("auto", "pdpso", "dpso")


def site_paths(folder: Path, anchors: Sequence[str]) -> list[Path]:
    """Refuses before the search begins, rather than overwrite a file that someone may have edited."""
    if folder.exists() and not folder.is_dir():
        raise InputError(Problem("is a file", "name a folder for the site files", str(folder)))
    stems = (re.sub(r"[^\w-]+", "_", anchor)[:60] for anchor in anchors)
    paths = [folder / f"{number}-{stem}.yaml" for number, stem in enumerate(stems, 1)]
    if taken := [Problem("already exists", "remove it, or choose another folder", str(p)) for p in paths if p.exists()]:
        raise InputError(*taken)
    return paths


def write_sites(paths: Sequence[Path], site: Site, result: Partition) -> None:
    for number, (path, assets) in enumerate(zip(paths, result.microgrids, strict=True), 1):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_site_data(path, microgrid_data(site, f"{site.name}-{number}", assets), "Written by `mgcc partition`.")


def microgrid_table(result: Partition) -> Table:
    rows = [
        (str(number), priced.cost, ", ".join(assets), ", ".join(sorted(priced.violations)))
        for number, (assets, priced) in enumerate(zip(result.microgrids, result.priced, strict=True), 1)
    ]
    title = f"{result.status.capitalize()}, by {result.method.replace('_', ' ')}"
    return Table(title, ["Microgrid", "Cost", "Assets", "Relaxed"], [*rows, ("All", result.cost, "", "")])


def write_page(path: Path, site: Site, study: Study, result: Partition, seed: int, progress: Progress) -> None:
    """With fewer microgrids, the first anchors are kept and the others become ordinary assets."""
    anchors = [assets[0] for assets in result.microgrids]
    counts = range(1, len(anchors) + 1)
    by_count = [
        line(method, counts, [study.partition(anchors[:n], method, seed, progress).cost for n in counts])
        | {"mode": "lines+markers"}
        for method in METHODS
    ]
    convergence = []
    for stage, costs in result.convergence.items():
        first = 0 if stage in SWARMS else ITERATIONS
        mode = "lines" if len(costs) > 1 else "markers"
        convergence.append(line(stage.replace("_", " "), range(first, first + len(costs)), costs, mode=mode))
    blocks: tuple[Block, ...] = (
        microgrid_table(result),
        *(Text(f"Note: {note}.") for note in result.notes),
        Figure("Convergence", convergence, "Iteration", "Best cost so far"),
        Figure("Cost against the number of microgrids", by_count, layout={"xaxis": {"dtick": 1}}, y_title="Cost"),
    )
    write_report(path, f"Partition of {site.name}", blocks)
