"""What is known about a selection, and its summary."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import gpupro
from gpupro.cli.launch import Job
from gpupro.cli.options import PicksRequest, SelectRequest
from gpupro.cli.output import Row, laid_out
from gpupro.core import wording
from gpupro.core.display import counted, format_brief, format_value
from gpupro.core.errors import InputError
from gpupro.core.flags import as_flags, listing
from gpupro.core.results import Attack, Selection
from gpupro.core.units import Threat
from gpupro.loading.build import Loaded
from gpupro.loading.objectives import OBJECTIVES
from gpupro.objectives.base import Objective
from gpupro.objectives.facts import failure_of
from gpupro.objectives.siting.places import Places
from gpupro.reporting.baselines import Baselines, baselines_of, time_left

_STOPS = {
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
    request: PicksRequest
    job: Job
    places: Places | None
    selection: Selection = field(init=False)
    start: list[int] | None = None
    interrupted: bool = False
    greedy_attack: Attack | None = None
    fresh_sample: FreshSample | None = None
    baselines: Baselines | None = None
    left_out: list[str] = field(default_factory=list)  # There was no time for these.

    @property
    def problem(self) -> Loaded:
        return self.job.problem

    @property
    def threat(self) -> Threat:
        threat = self.problem.threat.of_size(self.request.tau)
        return replace(threat, protected=(*threat.protected, *(self.selection.hardened or ())))

    @property
    def algorithm(self) -> str | None:
        """What picked the items, or None if the user did."""
        return self.request.search.algorithm if isinstance(self.request, SelectRequest) else None

    def complete(self) -> None:
        """Add whichever parts of the certificate the selection lacks, and then what time allows."""
        f, tau, picks = self.problem.f, self.request.tau, self.selection.indices
        if self.threat.is_plain and 0 < tau >= len(picks):
            raise InputError(
                f"the constraints gave only {len(picks)} picks, and tau = {tau} would remove "
                "them all: use --algorithm auto, or lower tau"
            )
        attack = self.selection.attack  # A search brings its certificate.
        if attack is None or self._has_time("the greedy adversary"):
            self.greedy_attack = gpupro.greedy_adversary(f, picks, tau, **self.threat.keywords)
        if attack is None:
            self.selection = replace(self.selection, attack=self.greedy_attack)
            self._certify()
        if isinstance(f, gpupro.Influence) and self._has_time("fresh samples"):
            assert self.selection.attack is not None
            left = [item for item in picks if item not in self.selection.attack.removed]
            fresh = f.resample()
            before, after = ((float(fresh(s)), fresh.standard_error(s)) for s in (picks, left))
            self.fresh_sample = FreshSample(*before, *after)
        # Greedy cannot be cut short, but a search that began with it shows how long it takes.
        greedy_seconds = next((t.seconds for t in self.selection._trace if t.step == "greedy"), 0)
        if self._has_time("the comparison with greedy and random picks", greedy_seconds):
            self.baselines = baselines_of(
                f,
                self.selection,
                self._most_items,
                self.threat,
                self.job.limits,
                self.job.effort,
                seed=self.problem.seed,
                is_estimate=self.request.running.adversary == "greedy",
            )

    def _has_time(self, step: str, seconds: float = 0.0) -> bool:
        """Whether more than `seconds` are left. If not, `step` is noted as left out."""
        left = time_left(self.job.effort, 1)
        if left is None or self.job.effort.ranks.agree(left > seconds):
            return True
        self.left_out.append(step)
        return False

    def _certify(self) -> None:
        f, tau, k, own = self.problem.f, self.request.tau, self._most_items, self.selection
        options = self.job.keywords()
        if self.request.running.adversary == "optimal":
            certified = gpupro.certify(f, own, tau, k=k, **options)
            self.selection = replace(certified, algorithm=own.algorithm)
            if self.algorithm is not None:  # That search was not the one that chose the picks.
                self.selection = replace(self.selection, stop_reason=None, _trace=())
        elif (bound := gpupro.upper_bound(f, k, tau, **options)) < math.inf:
            self.selection = replace(own, upper_bound=bound)

    @property
    def _most_items(self) -> int | None:
        """Under constraints, a rival selection may have another size than this one."""
        request = self.request
        if (
            isinstance(request, SelectRequest)
            and self.job.limits["constraints"]
            and not request.goal
        ):
            return request.k
        return len(self.selection.indices)


def summary(findings: Findings) -> list[str]:
    return laid_out([*problem_rows(findings.problem), *_result_rows(findings)])


def problem_rows(problem: Loaded) -> list[Row]:
    options, objective = problem.options, str(problem.options.objective)
    shown = options.without(["objective", "directed"]).given()  # The sentences say those two.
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
        if objective == "siting":  # A sum has values, and no distances.
            meaning = "the distance saved" if options.radius is None else "the demand within reach"
        meaning += f". Each pick adds {options.score_weight:g} times its score"
    if options.failure:
        meaning += f". It is a mean, with each pick down {100 * options.failure:g}% of the time"
    if options.fair_to is not None:
        meaning += ". Only the group that is served worst counts"
        if not problem.f.units.is_distance:
            meaning += ", by the share of its demand that it gets"
    return meaning


def _result_rows(findings: Findings) -> Iterator[Row]:
    selection, estimate = findings.selection, findings.greedy_attack
    f, attack, size = findings.problem.f, selection.attack, counted(len(selection.indices), "item")
    if findings.algorithm is not None:
        yield "Picked", [f"{size}, by {findings.algorithm}:", *listing(selection.labels)]
    elif len(selection.indices) == f.n:
        yield "Given", f"All {size}."
    else:
        yield "Given", [f"{size}:", *listing(selection.labels)]
    spending = wording.spending(selection)
    if budget := findings.request.constraints.budget:
        spending["Spent"] += f" The budget is {format_value(budget)}."
    yield from spending.items()
    when = "on average" if failure_of(f) else "with nothing lost"
    yield "Value", wording.sentence(f"{f.units.describe(selection.value)} {when}")
    yield from wording.plan(selection, f.units).items()
    if attack is not None and findings.request.tau:
        yield from _loss_rows(findings.problem, attack)
        if attack.removed:
            yield "Left", wording.left(attack, f.units)
    if terms := wording.terms(selection):
        yield "By group", terms
    yield from wording.details(selection).items()
    if attack and estimate and f.units.figure(estimate.value) != f.units.figure(attack.value):
        value = f.units.figure(estimate.value)
        yield "Estimate", f"The greedy adversary misses that loss, and leaves {value}."
    proofs = wording.proofs(selection, f.units, is_limited=any(findings.job.limits.values()))
    if findings.interrupted and selection.upper_bound is None:
        proofs["Certificate"] = "None was computed."
    yield from proofs.items()
    if selection.algorithm != "given" and selection.stop_reason in _STOPS:
        yield "Stopped", _STOPS[selection.stop_reason]
    if findings.baselines is not None and not selection.forced:
        yield "Compared", _compared(f, findings.baselines, findings.request.tau)
    if findings.fresh_sample is not None:
        yield "Fresh", _fresh(findings.fresh_sample)
    if findings.left_out:
        yield "Left out", f"There was no time for {', nor for '.join(findings.left_out)}."
    if findings.interrupted:
        yield "Interrupted", "This is the best that was known at that moment."


def _loss_rows(problem: Loaded, attack: Attack) -> Iterator[Row]:
    if not attack.removed:
        yield "Worst loss", "None: each pick is protected, or in no hazard."
        return
    claim = "most harmful" if attack.proved else "most harmful found"
    size = counted(len(attack.removed), "item")
    if attack.hazards is None:
        yield "Worst loss", [f"{size}, the {claim}:", *listing(attack.labels)]
    else:
        hazards = counted(len(attack.hazards), "hazard")
        where = "" if problem.options.hazard_radius is None else ", around"
        yield "Struck", [f"{hazards}, the {claim}{where}:", *listing(attack.hazards)]
        yield "Worst loss", [f"{size}:", *listing(attack.labels)]


def _compared(f: Objective, baselines: Baselines, tau: int) -> str:
    keep, limit = ("get", "at least ") if f.units.is_distance else ("keep", "at most ")
    greedy = ("" if baselines.greedy_proved else limit) + f.units.figure(baselines.greedy_value)
    chance = format_brief(baselines.random_value)
    if not f.units.is_plain and f.units.condition is None:
        chance = f.units.figure(baselines.random_value)
    text = (
        f"{'After their own worst loss, plain' if tau else 'Plain'} greedy's picks {keep} "
        f"{greedy}, and random picks about {chance}."
    )
    if baselines.total is None or not f.units.of(baselines.total):
        return text
    total = f.units.figure(baselines.total)
    return f"{text} All {counted(f.n, 'item')}, with nothing lost, {keep} {total}."


def _fresh(sample: FreshSample) -> str:
    return (
        f"On fresh samples the value is {sample.value:,.2f} (standard error "
        f"{sample.standard_error:,.2f}), and the same loss leaves {sample.robust_value:,.2f} "
        f"(standard error {sample.robust_standard_error:,.2f})."
    )
