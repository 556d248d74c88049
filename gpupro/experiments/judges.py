"""The right answers for `gpupro doctor`, by naive float64 NumPy loops."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from gpupro._matmul import matmul
from gpupro._results import Attack, Selection

K, TAU = 10, 2
_TOLERANCE = 1e-5  # relative


class WrongAnswerError(Exception):
    pass


def exemplar_benefits(x: np.ndarray) -> np.ndarray:
    x = x.astype(np.float64)
    return (2 * matmul(x, x.T) - (x**2).sum(1)[:, None]) / len(x)


def similarities(x: np.ndarray) -> dict[Any, np.ndarray]:
    x = x.astype(np.float64)
    dots, squares, spread = matmul(x, x.T), (x**2).sum(1), ((x - x.mean(0)) ** 2).sum(1)
    distances = np.sqrt((squares[:, None] + squares - 2 * dots).clip(min=0))
    return {
        "cosine": dots / np.sqrt(np.outer(squares, squares)),
        "dot": dots,
        "euclidean": 2 * np.sqrt(spread.max()) - distances,
        "rbf": np.exp(-(distances**2) / spread.mean()),
    }


def value_of(benefits: np.ndarray, items: Sequence[int]) -> float:
    return float(benefits[list(items)].max(0, initial=0).sum())


def worst_case(benefits: np.ndarray, members: Sequence[int]) -> float:
    return min(value_of(benefits, left) for left in combinations(members, len(members) - TAU))


def greedy_case(benefits: np.ndarray, members: Sequence[int]) -> float:
    for _ in range(TAU):
        members = min(combinations(members, len(members) - 1), key=partial(value_of, benefits))
    return value_of(benefits, members)


def judge_greedy(benefits: np.ndarray, selection: Selection) -> float:
    judge_greedy_picks(benefits, selection.indices)
    return judge_selection(benefits, selection)


def judge_greedy_picks(benefits: np.ndarray, picks: Sequence[int]) -> float:
    best = np.zeros(benefits.shape[1])
    for number, item in enumerate(picks, 1):
        values = np.maximum(benefits, best).sum(1)
        require_close(f"the value after pick {number}", values[item], values.max())
        best = np.maximum(benefits[item], best)
    return float(best.sum())


def judge_selection(benefits: np.ndarray, selection: Selection) -> float:
    members = selection.indices
    require_close("the number of distinct items", len(set(members)), K)
    require_close("the value", selection.value, value_of(benefits, members))
    if selection.attack is not None:
        judge_attack(benefits, selection.attack, members, worst_case(benefits, members))
    return selection.value


def judge_within_rules(
    benefits: np.ndarray, selection: Selection, is_allowed: Callable[[list[int]], bool]
) -> float:
    members = selection.indices
    if not is_allowed(members):
        raise WrongAnswerError(f"the picks {members} break the constraints")
    require_close("the value", selection.value, value_of(benefits, members))
    assert selection.attack is not None
    return judge_attack(benefits, selection.attack, members, worst_case(benefits, members))


def judge_attack(
    benefits: np.ndarray, attack: Attack, members: Sequence[int], expected: float
) -> float:
    left = [item for item in members if item not in attack.removed]
    require_close("the value of the survivors", value_of(benefits, left), expected)
    require_close("the value left", attack.value, expected)
    return attack.value


def judge_bound_on_pairs(benefits: np.ndarray, bound: float) -> float:
    """The best pair keeps the second best single item."""
    optimum = sorted(value_of(benefits, [item]) for item in range(len(benefits)))[-2]
    if not bound >= optimum:
        raise WrongAnswerError(f"the bound is {bound:.9g}, below the optimum of {optimum:.9g}")
    return bound


def require_close(what: str, found: float, expected: float, leeway: float = 0) -> None:
    if not math.isclose(found, expected, rel_tol=_TOLERANCE, abs_tol=leeway):
        raise WrongAnswerError(f"{what} is {found:.9g}, and should be {expected:.9g}")
