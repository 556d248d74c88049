"""What is known about a selection. It grows step by step, so that Ctrl-C loses nothing."""

from dataclasses import dataclass, replace

import gpupro
from gpupro._results import Attack, Selection
from gpupro.adversaries.attacks import bounded_adversary
from gpupro.cli.options import Options
from gpupro.cli.problem import Problem
from gpupro.objectives.influence import Influence


@dataclass(frozen=True)
class FreshSample:
    """The same picks and the same loss, scored on cascades that had no part in choosing them."""

    value: float
    standard_error: float
    robust_value: float
    robust_standard_error: float


@dataclass
class Findings:
    problem: Problem
    selection: Selection
    tau: int
    options: Options  # of the algorithm and the adversary
    greedy_attack: Attack | None = None
    fresh_sample: FreshSample | None = None
    interrupted: bool = False

    def complete(self) -> None:
        """Add whichever parts of the certificate the selection lacks, the cheapest first."""
        f, tau, options, picks = self.problem.f, self.tau, self.options, self.selection.indices
        self.greedy_attack = gpupro.greedy_adversary(f, picks, tau)
        attack = self.selection.attack
        if attack is None:
            attack = self.greedy_attack
            self.selection = replace(self.selection, attack=attack)
            if options["adversary"] == "optimal":
                attack = bounded_adversary(f, picks, tau, time_limit=options.get("time_limit"))
                self.selection = replace(self.selection, attack=attack)
        if self.selection.upper_bound is None:
            limits = {key: self.problem.indices(options.get(key)) for key in ("include", "exclude")}
            time_limit = options.get("time_limit")
            bound = gpupro.upper_bound(f, len(picks), tau, time_limit=time_limit, **limits)
            self.selection = replace(self.selection, upper_bound=bound)
        if isinstance(f, Influence):
            fresh, left = f.resample(), [item for item in picks if item not in attack.removed]
            self.fresh_sample = FreshSample(
                value=float(fresh(picks)),
                standard_error=fresh.standard_error(picks),
                robust_value=float(fresh(left)),
                robust_standard_error=fresh.standard_error(left),
            )
