"""What is known about a selection, and its summary."""

import math
import shutil
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

import gpupro
from gpupro.cli.launch import Limits, no_limits
from gpupro.cli.options import AttackRequest, SelectRequest
from gpupro.cli.output import printable
from gpupro.core.display import format_brief, format_value
from gpupro.core.errors import InputError
from gpupro.core.flags import as_flags, listing
from gpupro.core.results import Attack, Selection
from gpupro.core.units import Threat
from gpupro.core.wording import Wording, sentence, worst_first
from gpupro.io._results import counted
from gpupro.loading.build import Loaded
from gpupro.loading.objectives import OBJECTIVES
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import failure_of
from gpupro.objectives.influence import Influence
from gpupro.objectives.siting.places import Places
from gpupro.reporting.explanation import Baselines, baselines_of
from gpupro.reporting.service import service_tables
from gpupro.solver.adversaries import bounded_adversary

Row = tuple[str, str | list[str]]  # a heading, and a sentence or the pieces not to break apart

_HEADING_WIDTH, _WIDEST = 12, 100
_ESTIMATE_DIGITS = 4
_MOST_TERMS = 20
_STOPS = {
    "optimal": "The search ended with a proof of the optimum.",
    "gap": "The search reached what was asked for.",
    "time_limit": "The time was up. A longer --time-limit may narrow the gap.",
    "effort": "The default effort was used up. --time-limit SECONDS searches for that long.",
}


@dataclass(frozen=True)
class FreshSample:
    """The same picks and the same loss, scored on cascades that had no part in choosing them."""

    value: float
    standard_error: float
    robust_value: float
    robust_standard_error: float


@dataclass
class Findings:
    request: SelectRequest | AttackRequest
    problem: Loaded
    selection: Selection
    limits: Limits = field(default_factory=no_limits)
    places: Places | None = None
    start: list[int] | None = None
    greedy_attack: Attack | None = None
    fresh_sample: FreshSample | None = None
    baselines: Baselines | None = None
    interrupted: bool = False

    @property
    def tau(self) -> int:
        return self.request.tau

    @property
    def threat(self) -> Threat:
        return self.problem.threat.of_size(self.tau)

    @property
    def algorithm(self) -> str | None:
        """What picked the items, or None if the user did."""
        return self.request.search.algorithm if isinstance(self.request, SelectRequest) else None

    def complete(self) -> None:
        """Add whichever parts of the certificate the selection lacks, the cheapest first."""
        f, tau, picks = self.problem.f, self.tau, self.selection.indices
        time_limit = self.request.running.time_limit
        if self.threat.is_plain and 0 < tau >= len(picks):
            raise InputError(
                f"the constraints gave only {len(picks)} picks, and tau = {tau} would remove "
                "them all: use --algorithm auto, or lower tau"
            )
        self.greedy_attack = gpupro.greedy_adversary(f, picks, tau, **self.threat.keywords)
        if self.selection.attack is None:  # `select` and `fewest` bring their certificate
            self.selection = replace(self.selection, attack=self.greedy_attack)
            self._certify()
        attack = self.selection.attack or self.greedy_attack
        if isinstance(f, Influence):
            fresh, left = f.resample(), [item for item in picks if item not in attack.removed]
            self.fresh_sample = FreshSample(
                value=float(fresh(picks)),
                standard_error=fresh.standard_error(picks),
                robust_value=float(fresh(left)),
                robust_standard_error=fresh.standard_error(left),
            )
        self.baselines = baselines_of(
            f,
            self.selection,
            self._most_items,
            self.threat,
            self.limits,
            seed=self.problem.seed,
            time_limit=time_limit,
            is_estimate=self.request.running.adversary == "greedy",
        )

    def _certify(self) -> None:
        f, tau, picks = self.problem.f, self.tau, self.selection.indices
        running = self.request.running
        options = {"time_limit": running.time_limit, **self.threat.keywords}
        if self.algorithm is None and running.adversary == "optimal":
            certified = gpupro.certify(f, picks, tau, **options)
            self.selection = replace(certified, algorithm=self.selection.algorithm)
            return
        if running.adversary == "optimal":
            attack = bounded_adversary(f, picks, tau, **options)
            self.selection = replace(self.selection, attack=attack)
        bound = gpupro.upper_bound(f, self._most_items, tau, **options, **self.limits)
        self.selection = replace(self.selection, upper_bound=bound if bound < math.inf else None)

    def picks_table(self) -> pd.DataFrame:
        """The `picks` of `explain`. Every rank must call this, since it evaluates the objective."""
        return service_tables(self.problem.f, np.array(self.selection.indices, np.int64), [])[0]

    @property
    def _most_items(self) -> int | None:
        """Under constraints, a rival selection may have another size than this one."""
        request = self.request
        if (
            isinstance(request, SelectRequest)
            and request.goal is None
            and self.limits["constraints"]
        ):
            return request.k
        return len(self.selection.indices)


def summary(findings: Findings) -> list[str]:
    return laid_out([*problem_rows(findings.problem), *_result_rows(findings)])


def problem_rows(problem: Loaded) -> list[Row]:
    options, objective = problem.options, str(problem.options.objective)
    shown = options.without(["objective", "directed"]).given()  # the sentences say those two
    flags = as_flags({name: value for name, value in shown.items() if value is not False})
    source = "standard input" if problem.file == "-" else problem.file
    return [
        ("Read", f"{source}: {problem.recipe.summary}"),
        ("Objective", f"{objective}{f' ({flags})' if flags else ''}: {meaning_of(problem)}."),
    ]


def meaning_of(problem: Loaded) -> str:
    """What the objective's value is."""
    options, objective = problem.options, str(problem.options.objective)
    meaning = OBJECTIVES[objective].meaning
    # For influence, --weight-column is about the edges.
    is_weighted = options.weights or (options.weight_column and objective != "influence")
    if problem.f.units.condition is not None:
        meaning = f"the demand {problem.f.units.condition} of a pick"
    elif is_weighted and objective != "coverage":
        meaning += ". Each target counts by its weight"
    if options.scores is not None:
        if objective == "siting":  # a sum has values, and no distances
            meaning = "the distance saved" if options.radius is None else "the demand within reach"
        meaning += f". Each pick adds {options.score_weight:g} times its score"
    if options.failure:
        meaning += f". It is a mean, with each pick down {100 * options.failure:g}% of the time"
    if options.fair_to is not None:
        meaning += ". Only the group that is served worst counts"
        if not problem.f.units.is_distance:
            meaning += ", by the share of its demand that it gets"
    return meaning


def laid_out(rows: Iterable[Row]) -> list[str]:
    """Two columns, of which the second is wrapped."""
    width, lines = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST), []
    for heading, text in rows:
        pieces = map(printable, text.split(" ") if isinstance(text, str) else text)
        lines.append(heading.ljust(_HEADING_WIDTH) + next(pieces, ""))
        for piece in pieces:
            if len(lines[-1]) + 1 + len(piece) > width:
                lines.append(" " * (_HEADING_WIDTH - 1))
            lines[-1] += f" {piece}"
    return lines


def _result_rows(findings: Findings) -> Iterator[Row]:
    selection, estimate = findings.selection, findings.greedy_attack
    f, attack, size = findings.problem.f, selection.attack, _items(len(selection.indices))
    words = Wording(selection, f.units)
    if findings.algorithm is not None:
        yield "Picked", [f"{size}, by {findings.algorithm}:", *listing(selection.labels)]
    else:
        yield "Given", [f"{size}:", *listing(selection.labels)]
    if selection.spent is not None and isinstance(findings.request, SelectRequest):
        limit = format_value(findings.request.constraints.budget or 0)
        yield "Spent", f"{format_value(selection.spent[0])} of {limit}."
    if selection.counts is not None:
        yield "Groups", listing([f"{group}={n}" for group, n in selection.counts.items()])
    when = "on average" if failure_of(f) else "with nothing lost"
    yield "Value", sentence(f"{f.units.describe(selection.value)} {when}")
    if attack is not None and findings.tau:
        yield from _loss_rows(findings.problem, attack)
        if attack.removed:
            yield "Left", words.left(attack)
    yield from _term_rows(f, selection)
    yield from words.details().items()
    if estimate is not None and estimate.removed:
        kind = "a lower" if f.units.is_distance else "an upper"
        value = f.units.describe(estimate.value)
        yield "Estimate", f"The greedy adversary leaves {value}. That is only {kind} estimate."
    proofs = words.proofs(is_limited=any(findings.limits.values()))
    if findings.interrupted and selection.upper_bound is None:
        proofs["Certificate"] = "None was computed."
    yield from proofs.items()
    is_search = findings.algorithm is not None and not selection.forced
    if is_search and selection.stop_reason in _STOPS:
        yield "Stopped", _STOPS[selection.stop_reason]
    if findings.baselines is not None and not selection.forced:
        yield "Compared", _compared(f, findings.baselines, findings.tau)
    if findings.fresh_sample is not None:
        yield "Fresh", _fresh(findings.fresh_sample)
    if findings.interrupted:
        yield "Interrupted", "This is the best that was known at that moment."


def _loss_rows(problem: Loaded, attack: Attack) -> Iterator[Row]:
    if not attack.removed:
        yield "Worst loss", "None: each pick is protected, or in no hazard."
        return
    claim = "most harmful" if attack.proved else "most harmful found"
    if attack.hazards is None:
        yield (
            "Worst loss",
            [f"{_items(len(attack.removed))}, the {claim}:", *listing(attack.labels)],
        )
    else:
        hazards = counted(len(attack.hazards), "hazard")
        where = "" if problem.options.hazard_radius is None else ", around"
        yield "Struck", [f"{hazards}, the {claim}{where}:", *listing(attack.hazards)]
        yield "Worst loss", [f"{_items(len(attack.removed))}:", *listing(attack.labels)]


def _term_rows(f: Objective, selection: Selection) -> Iterator[Row]:
    """What each group gets, the worst first."""
    result = selection.attack if selection.attack and selection.attack.removed else selection
    if not (values := worst_first(result)):
        return
    when = "" if result is selection else " after that loss"
    cells = [f"{name}={f.units.figure(value)}," for name, value in values.items()]
    cells[-1] = cells[-1].removesuffix(",")
    if len(cells) > _MOST_TERMS:
        cells[_MOST_TERMS:] = [f"and {len(cells) - _MOST_TERMS:,} more"]
    yield "Worst off", f"The group {next(iter(values))}."
    yield "By group", [f"The worst first{when}:", *cells]


def _items(count: int) -> str:
    return counted(count, "item")


def _compared(f: Objective, baselines: Baselines, tau: int) -> str:
    keep, limit = ("get", "at least ") if f.units.is_distance else ("keep", "at most ")
    greedy = ("" if baselines.greedy_proved else limit) + f.units.figure(baselines.greedy_value)
    chance = format_brief(baselines.random_value, _ESTIMATE_DIGITS)
    if not f.units.is_plain and f.units.condition is None:
        chance = f.units.figure(baselines.random_value)
    text = (
        f"{'After their own worst loss, plain' if tau else 'Plain'} greedy's picks {keep} "
        f"{greedy}, and random picks about {chance}."
    )
    if baselines.total is None:
        return text
    total = f.units.figure(baselines.total)
    return f"{text} All {_items(f.n)}, with nothing lost, {keep} {total}."


def _fresh(sample: FreshSample) -> str:
    return (
        f"On fresh samples the value is {sample.value:,.2f} (standard error "
        f"{sample.standard_error:,.2f}), and the same loss leaves {sample.robust_value:,.2f} "
        f"(standard error {sample.robust_standard_error:,.2f})."
    )
