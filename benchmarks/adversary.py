"""The largest tau that is proved in 20 seconds, against a plain MILP on the same loss sets."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import gpupro
from benchmarks.harness import timed
from gpupro.solver.attack.loss_sets import loss_sets_of
from gpupro.solver.attack.ranking import Ranking

K, SECONDS = 100, 20


def against_milp(device: str) -> None:
    f = gpupro.datasets.load("tiny10k", device=device)
    picks = {"greedy": gpupro.greedy(f, K), "PRo": gpupro.pro(f, K, 12)}
    for name, selection in picks.items():
        attack, seconds = timed(partial(gpupro.optimal_adversary, f, selection, 12))
        print(f"tiny10k, {name}'s set, tau = 12: {attack.value:,.0f} proved in {seconds:.2g} s")
    ours = _climb("gpupro", partial(_by_gpupro, f, picks["greedy"]), range(16, K, 8))
    theirs = _climb("MILP", partial(_by_milp, f, picks["greedy"]), range(1, K))
    for tau, value in theirs.items():
        if not math.isclose(value, _by_gpupro(f, picks["greedy"], tau) or 0, rel_tol=1e-6):
            raise SystemExit(f"the two disagree at tau = {tau}")
    print(f"largest tau proved: gpupro {max(ours, default=0)}, MILP {max(theirs, default=0)}")


def _climb(name: str, prove: Callable[[int], float | None], taus: range) -> dict[int, float]:
    proved = {}
    for tau in taus:
        value, seconds = timed(partial(prove, tau))
        print(
            f"{name}, tau = {tau}: {'not ' * (value is None)}proved in {seconds:.2g} s", flush=True
        )
        if value is None:
            break
        proved[tau] = value
    return proved


def _by_gpupro(f: gpupro.Objective, selection: gpupro.Selection, tau: int) -> float | None:
    attack = gpupro.optimal_adversary(f, selection, tau, time_limit=SECONDS)
    return attack.value if attack.proved else None


def _by_milp(f: gpupro.Objective, selection: gpupro.Selection, tau: int) -> float | None:
    """Maximize the weight of lost sets, each lost only if all its members are removed."""
    members = np.array(selection.indices)
    ranking = Ranking.of(f._form().matrix, members, tau + 1)
    sets, _, _ = loss_sets_of(ranking, K, tau, math.inf)
    group, member = np.repeat(np.arange(len(sets.weights)), np.diff(sets.offsets)), sets.members
    weights = np.concatenate([sets.own, sets.weights])
    variables = scipy.sparse.eye_array(len(weights), format="csr")
    is_member = np.arange(len(weights)) < K
    result = milp(
        -weights / weights.mean(),
        constraints=[
            LinearConstraint(variables[K + group] - variables[member], ub=0),
            LinearConstraint(is_member[None] * 1.0, ub=tau),
        ],
        integrality=is_member,
        bounds=Bounds(0, 1),
        options={"time_limit": SECONDS},
    )
    return f(members[result.x[:K] < 0.5]).item() if result.status == 0 else None
