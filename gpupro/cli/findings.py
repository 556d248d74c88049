"""What is known about a selection. It grows step by step, so that Ctrl-C loses nothing."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

import gpupro
from gpupro.cli.constraints import Limits, no_limits
from gpupro.cli.requests import AttackRequest, SelectRequest
from gpupro.core.errors import InputError
from gpupro.core.results import Attack, Selection
from gpupro.core.units import Threat
from gpupro.loading.build import Loaded
from gpupro.objectives.influence import Influence
from gpupro.objectives.siting.places import Places
from gpupro.reporting.baselines import Baselines, baselines_of
from gpupro.reporting.service import service_tables
from gpupro.solver.attack.adversaries import bounded_adversary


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
