"""Hazards, protected items, fairness, scenarios and chance: how good the picks are."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import gpupro
from benchmarks.harness import data_folder, print_row, timed, tiny10k_classes
from benchmarks.known_answers import gap_of, towns_of
from tests import sites

_LARGEST_TOWNS = 4  # that exist already, and cannot fail


def known_answers(device: str) -> None:
    print("| job | select | best known | gap | seconds |")
    for title, f, k, tau, options, best in _jobs(device):
        gpupro.select(f, k, tau, gap=0.5, **options)
        result, seconds = timed(partial(gpupro.select, f, k, tau, **options))
        figure = f"{f.units.of(result.attack.value):,.7g}"
        print_row(title, figure, f"{best:,.7g}" if best else "", gap_of(result), f"{seconds:.1f}")


def _jobs(device: str) -> Iterator[tuple[str, gpupro.Objective, int, int, dict[str, Any], Any]]:
    germany, towns = towns_of("de", device), sites.towns(data_folder(), "de")
    states, discs = gpupro.Hazards.per_group(towns.state), gpupro.Hazards.within(germany, 100)
    yield "Germany by state", germany, 24, 1, {"hazards": states}, sites.GERMANY_BY_STATE
    yield "Germany by disc", germany, 24, 1, {"hazards": discs}, sites.GERMANY_BY_DISC
    safe = np.argsort(-towns.population.to_numpy())[:_LARGEST_TOWNS]
    yield "Germany, protected", germany, 12, 2, {"include": safe, "protected": safe}, None
    yield "Germany by chance", gpupro.Expected(germany, 0.1), 12, 0, {}, None
    fair = gpupro.WorstOf.per_group(germany, towns.state)
    yield "Germany, fair to states", fair, 12, 1, {}, None

    miles, demand = sites.us49(data_folder())
    capitals = gpupro.Expected(gpupro.Siting(miles, demand, unserved=10_000, device=device), 0.05)
    yield "us49 by chance", capitals, 5, 0, {}, sites.US49_BY_CHANCE / demand.sum()

    graph, regions = sites.dblp(data_folder())
    fair = gpupro.WorstOf.per_group(gpupro.DomSet(graph, device=device), regions)
    for k, best in sites.DBLP_LEAST_SHARE.items():
        yield f"DBLP, k = {k}", fair, k, 0, {}, best

    impacts, undetected = sites.net3(data_folder())
    columns = "sensor", "scenario", "impact"
    net3 = gpupro.Siting.from_table(impacts, *columns, unserved=undetected, device=device)
    each = gpupro.WorstOf.per_group(net3, range(len(undetected)))
    yield "Net3, worst scenario", each, 5, 0, {}, sites.NET3_WORST_SCENARIO


def beside_plain_select(device: str, k: int = 100) -> None:
    twitter = gpupro.datasets.read("twitter")
    models = [gpupro.Influence(twitter, probability=p, device=device) for p in (0.005, 0.01, 0.02)]
    scenarios = gpupro.WorstOf([f / gpupro.greedy(f, k).value for f in models])
    for tau in 0, 7:
        plain = partial(gpupro.select, models[1], k, tau)
        job = partial(gpupro.select, scenarios, k, tau)
        _compare(f"Twitter, 3 scenarios, tau = {tau}", job, plain)

    photos = gpupro.datasets.load("tiny10k", device=device)
    classes = gpupro.Hazards.per_group(tiny10k_classes())
    plain = partial(gpupro.select, photos, k, 1)
    _compare("tiny10k, 10 classes as hazards", partial(plain, hazards=classes), plain)


def _compare(title: str, job: partial[gpupro.Selection], plain: partial[gpupro.Selection]) -> None:
    job(gap=0.1), plain(gap=0.1)
    (result, seconds), (_, plain_seconds) = timed(job), timed(plain)
    times = f"{seconds:.1f} s, {seconds / plain_seconds:.1f}x plain select's"
    print(f"{title}: certified {result.certified_ratio:.4f} in {times}", flush=True)
