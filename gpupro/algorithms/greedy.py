"""The greedy family: plain, stochastic and thresholded."""

import math
from functools import partial

import numpy as np

from gpupro.algorithms.growth import Growth, greedy_within_rules, grown, grown_greedily
from gpupro.algorithms.problem import Problem
from gpupro.constraints.kinds import Constraints
from gpupro.core.errors import Indices, fraction
from gpupro.core.results import Selection
from gpupro.objectives.base import Objective
from gpupro.objectives.forms.form import Form


def greedy(
    f: Objective,
    k: int | None,
    *,
    include: Indices | None = None,
    exclude: Indices | None = None,
    constraints: Constraints = None,
) -> Selection:
    """Add the item with the highest marginal gain, k times; ties go to the lowest index.

    It keeps at least 1 - 1/e of the best value (Nemhauser, Wolsey and Fisher 1978), but promises
    nothing once items are removed. Under a `Budget` it runs twice, by gain and by gain per cost,
    and returns the better; it spends nothing on items that gain nothing.

    Most gains are skipped, which relies on submodularity. If your own function is seen to lack
    that, greedy starts again and computes every gain.

    Args:
        f: The objective.
        k: How many items to pick. With `constraints` it is the most, and with a `Budget` it may be
            None.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
            They still count as targets.
        constraints: `Budget`s and `Quota`s that the selection must meet before any loss.

    >>> import gpupro
    >>> gpupro.greedy(gpupro.Coverage(["abc", "abd", "ef"]), 2).indices
    [0, 2]
    """
    problem = Problem.constrained(f, k, 0, include, exclude, constraints)
    if problem.rules.is_size_only:
        return _selection("greedy", grown_greedily(problem))
    items = greedy_within_rules(problem, is_thrifty=bool(problem.rules.budgets))
    gains = _reported_gains(problem.form, _gains_in_order(problem.form, items))
    return problem.selection("greedy", items, _gains=gains)


def stochastic_greedy(
    f: Objective,
    k: int,
    *,
    epsilon: float = 0.01,
    seed: int = 0,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> Selection:
    """Each pick is the best of (n / k) ln(1 / epsilon) random items (Mirzasoleiman et al. 2015).

    In expectation it keeps 1 - 1/e - epsilon of the best value. The samples depend on `seed` and
    on `exclude`, so the buckets of `pro` draw independent ones.

    Args:
        f: The objective.
        k: How many items to pick.
        epsilon: The share of the guarantee to give up; a smaller one takes larger samples.
        seed: Of the samples.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
            They still count as targets.

    >>> import gpupro
    >>> gpupro.stochastic_greedy(gpupro.Coverage(["abc", "abd", "ef"]), 2).value
    5.0
    """
    problem = Problem.of(f, k, include, exclude).seeded(seed)
    fill = partial(_add_from_samples, epsilon=fraction("epsilon", epsilon), seed=problem.seed)
    return _selection("stochastic_greedy", grown(problem, "stochastic greedy", fill))


def threshold_greedy(
    f: Objective,
    k: int,
    *,
    epsilon: float = 0.1,
    include: Indices | None = None,
    exclude: Indices | None = None,
) -> Selection:
    """Sweep the items in order, adding each whose gain reaches a threshold that then falls.

    The threshold starts at the highest gain d and shrinks by 1 - epsilon a sweep (Badanidiyuru
    and Vondrák 2014). Once it is under epsilon d / n, greedy makes any picks that remain. Every
    pick gains at least 1 - epsilon of the best.

    Args:
        f: The objective.
        k: How many items to pick.
        epsilon: How fast the threshold falls.
        include: Items that must be picked, as indices even where the labels are integers.
        exclude: Items that must not be picked, as indices too. `f.index(labels)` gives them.
            They still count as targets.

    >>> import gpupro
    >>> gpupro.threshold_greedy(gpupro.Coverage(["abc", "abd", "ef"]), 2).value
    5.0
    """
    problem = Problem.of(f, k, include, exclude)
    fill = partial(_add_by_thresholds, epsilon=fraction("epsilon", epsilon))
    return _selection("threshold_greedy", grown(problem, "threshold greedy", fill))


def _add_from_samples(growth: Growth, epsilon: float, seed: int) -> None:
    free = growth.problem.free
    taken = np.flatnonzero(~growth.problem.is_free)
    random = np.random.default_rng([seed, len(taken), *taken.tolist()])
    size = math.ceil(len(free) / max(1, growth.missing) * -math.log(epsilon))
    while growth.missing:
        sample = random.choice(free, min(size, len(free)), replace=False)
        best = growth.add_best(np.sort(sample))
        free = np.delete(free, free.searchsorted(best))


def _add_by_thresholds(growth: Growth, epsilon: float) -> None:
    if not growth.missing:
        return
    start = threshold = growth.best_gain()
    lowest = epsilon * start / growth.form.n
    while threshold > 0 and threshold >= lowest:
        growth.sweep(threshold)
        if not growth.missing:
            return
        best = growth.best_gain()
        if best <= 0:
            break
        if best >= threshold:  # a gain has risen, so the function is not submodular
            threshold *= 1 - epsilon
            continue
        # Skip the sweeps that would add nothing, of which a tiny epsilon has millions.
        sweeps = math.ceil(math.log(best / start) / math.log1p(-epsilon))
        threshold = min(best, start * (1 - epsilon) ** sweeps)
    growth.finish_greedily()


def _selection(algorithm: str, growth: Growth) -> Selection:
    problem, form = growth.problem, growth.form
    gains = _reported_gains(form, _gains_in_order(form, problem.include) + growth.gains)
    return problem.selection(algorithm, growth.items, growth.state.total(), _gains=gains)


def _gains_in_order(form: Form, items: np.ndarray) -> list[float]:
    """In the form's units, for items whose gains no greedy run has recorded."""
    gains: list[float] = []
    if len(items) == 0:
        return gains
    state = form.state(items[:0])
    for start in range(0, len(items), form.batch_size):
        batch = items[start : start + form.batch_size]
        shortlist = state.shortlist(np.sort(batch))
        for place in shortlist.items.searchsorted(batch).tolist():
            gains.append(float(shortlist.gains_at(np.array([place]))[0]))
            shortlist.add(place)
        state = shortlist.state
    return gains


def _reported_gains(form: Form, gains: list[float]) -> tuple[float, ...]:
    """As values. The first item also earns what every set but the empty one is worth."""
    values = np.array(gains) * form.unit
    values[:1] += form.offset
    return tuple(values.tolist())
