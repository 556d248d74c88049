"""A result as JSON or CSV, and back from JSON for --selection and --start.

The JSON is a stored format, which docs/command.md defines. Keys may be added to format 1, but
none may be dropped or change its meaning, and every later release must read it.
"""

import json
import math
import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np

from gpupro import __version__
from gpupro.cli.findings import Findings
from gpupro.cli.options import FileRequest, SelectRequest
from gpupro.cli.output import as_csv, as_json, note
from gpupro.core.display import listed
from gpupro.core.errors import InputError
from gpupro.core.flags import as_flags
from gpupro.core.results import Attack, Selection
from gpupro.core.units import Reach
from gpupro.core.wording import hardened_labels
from gpupro.loading.build import Loaded
from gpupro.loading.objectives import METRICS, OBJECTIVES
from gpupro.loading.options import DataOptions
from gpupro.objectives.facts import labels_of, travel_of
from gpupro.objectives.siting.travel import Travel

FORMAT = 1


def to_json(findings: Findings) -> str:
    problem, selection = findings.problem, findings.selection
    attack, fresh = selection.attack, findings.fresh_sample
    trace = selection.trace
    if findings.request.running.time_limit is None:  # Such a run repeats exactly, but for these.
        trace["seconds"] = math.nan
    record = {
        "format": FORMAT,
        "version": __version__,
        "file": problem.file,
        "read": problem.recipe.summary,
        "options": problem.options.given(),
        "search": _search(findings),
        "seed": problem.seed,
        "n": problem.f.n,
        "k": len(selection.indices),
        "tau": findings.request.tau,
        "selected": selection.labels,
        "value": selection.value,
        "removed": attack and attack.labels,
        "hazards": attack and attack.hazards,
        "hazard_centres": [list(c) for c in attack.centres] if attack and attack.centres else None,
        "robust_value": attack and attack.value,
        "proved": attack is not None and attack.proved,
        "lower_bound": attack and attack.lower_bound,
        "upper_bound": selection.upper_bound,
        "certified_ratio": selection.certified_ratio,
        "gap": selection.gap,
        "optimal": selection.optimal,
        "forced": selection.forced,
        "spent": selection.spent and selection.spent[0],
        "counts": selection.counts,
        "at_least": selection.at_least,
        "cost": selection.cost,
        "least_cost": selection.least_cost,
        "premium": selection.premium,
        "best_normal": selection.best_normal,
        "hardened": selection.hardened and hardened_labels(selection),
        "unhardened": _loss_figures(selection.unhardened),
        "caveat": attack and attack.caveat,
        "terms": selection.terms,
        "robust_terms": attack and attack.terms,
        "worst_term": selection.worst_term,
        "baselines": findings.baselines and asdict(findings.baselines),
        "siting": _siting_figures(findings),
        "exemplar": _exemplar_figures(selection),
        "reach": _reach_figures(selection.reach),
        "robust_reach": attack and _reach_figures(attack.reach),
        "greedy_estimate": _loss_figures(findings.greedy_attack),
        "sample": selection.sample,
        "held_out": selection.held_out and selection.held_out._asdict(),
        "robust_held_out": attack and attack.held_out and attack.held_out._asdict(),
        "fresh_sample": fresh and asdict(fresh),
        "interrupted": findings.interrupted,
        "stop_reason": selection.stop_reason,
        "trace": trace.to_dict("records"),
    }
    lines = (f'  "{key}": {as_json(value)}' for key, value in record.items())
    return "{\n" + ",\n".join(lines) + "\n}"


def _search(findings: Findings) -> dict[str, object]:
    request, f = findings.request, findings.problem.f
    running = {"adversary": request.running.adversary, "time_limit": request.running.time_limit}
    if not isinstance(request, SelectRequest):
        return dict(running)
    record: dict[str, object] = {"algorithm": request.search.algorithm}
    record |= request.given(["keep", "mean_distance"]) or request.search.settings()
    record |= running
    record["include"] = labels_of(f, findings.job.limits["include"])
    record["exclude"] = labels_of(f, findings.job.limits["exclude"])
    if findings.start is not None:
        record["start"] = labels_of(f, findings.start)
    if rules := request.constraints.without(["include", "exclude"]).given():
        record |= rules | {"k": request.k}
    return record


def _loss_figures(attack: Attack | None) -> dict[str, object] | None:
    return None if attack is None else {"removed": attack.labels, "value": attack.value}


def _exemplar_figures(selection: Selection) -> dict[str, float | None] | None:
    if selection.mean_squared_distance is None:
        return None
    attack = selection.attack
    return {
        "mean_squared_distance": selection.mean_squared_distance,
        "robust_mean_squared_distance": attack.mean_squared_distance if attack else None,
        "least_mean_squared_distance": selection.least_mean_squared_distance,
    }


def _reach_figures(reach: Reach | None) -> dict[str, object] | None:
    return None if reach is None else asdict(reach) | {"farthest_loss": list(reach.farthest_loss)}


def _mean_distance(travel: Travel, sites: np.ndarray) -> float | None:
    """None if a target that counts has neither a distance to these sites nor an `unserved`."""
    is_lacking = np.isinf(travel.distances.nearest(sites))
    if travel.unserved is None and np.average(is_lacking, weights=travel.weights):
        return None
    return travel.mean_distance(sites)


def _siting_figures(findings: Findings) -> dict[str, float | None] | None:
    f, selection = findings.problem.f, findings.selection
    if (travel := travel_of(f)) is None:
        return None
    attack, bound = selection.attack, selection.upper_bound
    picks = np.array(selection.indices, np.int64)
    left = None if attack is None else np.setdiff1d(picks, attack.removed)
    overall = {
        "mean_distance": _mean_distance(travel, picks),
        "robust_mean_distance": None if left is None else _mean_distance(travel, left),
    }
    figures = {"total_weight": travel.total_weight, **overall, "least_mean_distance": None}
    if not f.units.is_distance:
        return figures
    figures["least_mean_distance"] = None if bound is None else f.units.of(bound)
    if findings.problem.options.given(["fair_to", "failure"]):  # These change what is averaged.
        figures["mean_distance"] = f.units.of(selection.value)
        figures["robust_mean_distance"] = None if attack is None else f.units.of(attack.value)
        figures |= {f"plain_{name}": distance for name, distance in overall.items()}
    return figures


def to_csv(findings: Findings) -> bytes:
    selection = findings.selection
    marks = {"removed": selection.attack.removed if selection.attack else []}
    if selection.hardened is not None:
        marks["hardened"] = selection.hardened
    columns = ([item in marked for item in selection.indices] for marked in marks.values())
    return as_csv([("label", *marks), *zip(selection.labels, *columns, strict=True)])


@dataclass(frozen=True)
class Earlier:
    """Picks that the user already has: from a saved result, or typed, which saves nothing."""

    labels: Sequence[int | str]
    file: str | None = None
    options: DataOptions = field(default_factory=DataOptions)
    seed: int = 0
    value: float | None = None

    def announce(self, request: FileRequest) -> None:
        """Say which saved options are reused."""
        if not self.options.given():
            return
        stored = self.options.given() | {"seed": self.seed}
        given = request.data.given() | request.running.given(["seed"])
        changed = [name for name, value in given.items() if value != stored.get(name)]
        overrides = f"; your flags override {', '.join(changed)}" if changed else ""
        note(f"note: reusing {as_flags(stored)} from {self.file}{overrides}")

    def still_in(self, problem: Loaded) -> list[int]:
        """The picks as indices. A saved one that FILE has lost since is left out, with a note."""
        gone = [label for label in self.labels if not problem.has(label)]
        if self.file is None or not gone or len(gone) == len(self.labels):
            return self.indices(problem, "start")
        note(f"note: FILE no longer has {listed(map(repr, gone))} of {self.file}")
        return problem.indices(label for label in self.labels if label not in gone)

    def indices(self, problem: Loaded, option: str) -> list[int]:
        """A label comes before a file of that name, and before the word "all"."""
        if self.file is not None:
            return problem.indices(self.labels)
        if option == "items" and self.labels == ["all"] and not problem.has("all"):
            return list(range(problem.f.n))
        return problem.named(map(str, self.labels), option)


def read_saved(name: str) -> Earlier:
    def fault(cause: str) -> InputError:
        return InputError(f"{name} is not a result of gpupro's --json or --output: {cause}")

    try:
        record = json.loads(Path(name).read_bytes())  # From bytes, it detects UTF-16 and BOMs.
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise fault(f"it is not JSON ({error})") from None
    if not isinstance(record, dict) or type(record.get("format")) is not int:
        raise fault('it has no "format" number')
    if record["format"] != FORMAT:
        raise InputError(f"{name} has format {record['format']}, not {FORMAT}: upgrade gpupro")

    labels, value = record.get("selected"), record.get("value")
    options, seed = record.get("options", {}), record.get("seed", 0)
    if not isinstance(labels, list) or any(
        type(label) not in (int, float, str) for label in labels
    ):
        raise fault('"selected" must be a list of labels')
    is_finite = isinstance(value, int | float) and abs(value) <= sys.float_info.max
    if type(seed) is not int or not (is_finite or value is None):
        raise fault('"seed" and "value" must be numbers')
    if not isinstance(options, dict):
        raise fault('"options" must be an object')
    for option, setting in options.items():
        if option not in DataOptions.names():  # To skip it would be to score another objective.
            raise InputError(f"{name} has the unknown option {option!r}: upgrade gpupro")
        choices = {"objective": OBJECTIVES, "metric": METRICS}.get(option, [setting])
        if not DataOptions.accepts(option, setting) or setting not in choices:
            raise fault(f"the option {option!r} cannot be {setting!r}")
    if isinstance(hardened := record.get("hardened"), list) and hardened:
        options["protect"] = [*options.get("protect", ()), *map(str, hardened)]
    return Earlier(labels, name, DataOptions(**options), seed, value)
