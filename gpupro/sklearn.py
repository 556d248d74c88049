"""Robust selection of training samples, as a scikit-learn estimator."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import scipy.sparse
from sklearn.base import BaseEstimator
from sklearn.utils import _safe_indexing, check_consistent_length, check_random_state
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import column_or_1d, validate_data
from torch.utils.data import DataLoader

from gpupro.constraints.kinds import Limits, Quota
from gpupro.core.devices import Device
from gpupro.core.errors import InputError, whole_number
from gpupro.core.ranks import Memory
from gpupro.core.results import Selection
from gpupro.objectives.base import Objective
from gpupro.objectives.concave import FeatureBased
from gpupro.objectives.facility_location import Exemplar, FacilityLocation
from gpupro.objectives.log_det import LogDet
from gpupro.reporting.service import picks_table
from gpupro.solver.select import certified_greedy, select

__all__ = ["RobustSelector"]

_OBJECTIVES: dict[str, Callable[..., Objective]] = {
    "facility-location": FacilityLocation.from_vectors,
    "exemplar": Exemplar,
    "feature-based": FeatureBased,
    "log-det": LogDet.from_vectors,
}
_DEFAULT_METRICS = {"facility-location": "euclidean", "log-det": "rbf"}
_ON_PAIRS = ("facility-location", "exemplar")  # In these, a pick stands for other samples.
# With so many picks a search takes over ten times as long as greedy, and with so slight a worst
# loss, as a share of the value, it has little to win back.
_LARGE_K, _SLIGHT_LOSS = 1_000, 0.05
_TAKEN_BY = {
    "metric": tuple(_DEFAULT_METRICS),
    "neighbors": ("facility-location",),
    "approximate": ("facility-location",),
    "targets": _ON_PAIRS,
}


class RobustSelector(BaseEstimator):
    """Choose k samples that still stand for all of them after the worst tau are lost.

    As a step of an imbalanced-learn pipeline, it thins the data that the later steps are fitted on.

    Args:
        k: How many samples to keep.
        tau: How many of them may be lost.
        objective: "facility-location", "exemplar", "feature-based", "log-det", or a function that
            makes an objective from X.
        metric: For "facility-location", where it is "euclidean" by default, and for "log-det",
            where it is "rbf".
        neighbors: For "facility-location": only so many most similar samples serve each one.
        approximate: Find those neighbours in a time that grows about linearly, but not all of them.
        targets: For "facility-location" and "exemplar": stand for only a random sample of so many
            rows, or for the rows with these indices.
        balance: Whether to keep as nearly the same number from each class of y as they allow. For
            "facility-location" and "exemplar", a pick then stands only for its own class.
        at_least: The fewest samples from each class, or a dict of them by class.
        at_most: The most samples from each class, or a dict of them by class.
        gap: As for `select`. Without it or a `time_limit`, 1,000 or more picks are greedy's if
            their worst loss is under 5% of their value. Pass 0 to search all the same.
        time_limit: As for `select`.
        random_state: Of the search's random choices.
        device: Where to compute; by default any GPU, else the CPU.
        memory: The bytes that may be used there, as a number or as text such as "2GB".

    Attributes:
        indices_: The rows of X that were picked.
        sample_indices_: The same, under imbalanced-learn's name.
        weights_: How many samples each pick stands for, to be used as `sample_weight`. They are
            equal for an objective that assigns no sample to a pick.
        selection_: The `Selection`, with its certificate.

    >>> from gpupro.sklearn import RobustSelector
    >>> X, y = [[0], [1], [2], [10], [11], [13]], [0, 0, 0, 1, 1, 1]
    >>> selector = RobustSelector(k=2, tau=0, balance=True).fit(X, y)
    >>> sorted(selector.indices_.tolist()), selector.weights_.tolist()
    ([1, 4], [3.0, 3.0])
    """

    def __init__(
        self,
        k: int,
        tau: int,
        *,
        objective: str | Callable[[Any], Objective] = "facility-location",
        metric: str | None = None,
        neighbors: int | None = None,
        approximate: bool = False,
        targets: Any = None,
        balance: bool = False,
        at_least: Limits = None,
        at_most: Limits = None,
        gap: float | None = None,
        time_limit: float | None = None,
        random_state: Any = 0,
        device: Device = None,
        memory: Memory = None,
    ) -> None:
        self.k, self.tau, self.objective, self.metric = k, tau, objective, metric
        self.neighbors, self.approximate, self.targets = neighbors, approximate, targets
        self.balance, self.at_least, self.at_most = balance, at_least, at_most
        self.gap, self.time_limit, self.random_state = gap, time_limit, random_state
        self.device, self.memory = device, memory

    def fit(self, X: Any, y: Any = None) -> Self:
        """Pick the samples.

        Args:
            X: [samples, features], dense or sparse.
            y: Each sample's class. Only `balance`, `at_least` and `at_most` need it.
        """
        if isinstance(X, Iterator | DataLoader):
            raise InputError(
                "X comes in batches, and the selector needs rows that it can look up again: join "
                "them, as in np.concatenate(list(batches)), or pass the batches to "
                "FacilityLocation.from_vectors and call select"
            )
        X, k = validate_data(self, X, accept_sparse="csr"), whole_number("k", self.k)
        check_consistent_length(X, y)
        if k > X.shape[0]:
            raise InputError(f"k = {k:,} is more than n_samples={X.shape[0]}: lower k")
        classes, seed = self._classes(y), self.random_state
        if not isinstance(seed, int | np.integer):
            seed = check_random_state(seed).randint(2**31)
        quotas = [] if classes is None else self._quotas(classes)
        f = self._objective_of(X, classes, seed)
        self.selection_ = self._selected(f, k, seed, quotas)
        self.indices_ = self.sample_indices_ = np.array(self.selection_.indices, dtype=np.int64)
        serves = picks_table(f, self.selection_)["serves"].to_numpy()
        self.weights_ = np.nan_to_num(serves, nan=f.n / max(1, len(serves)))
        return self

    def fit_resample(self, X: Any, y: Any = None) -> tuple[Any, Any]:
        """`fit`, and then the picked rows of X and y, in the types that they came in.

        Args:
            X: As for `fit`.
            y: As for `fit`.
        """
        rows = self.fit(X, y).indices_
        X = X.tocsr() if scipy.sparse.issparse(X) else X
        return _safe_indexing(X, rows), None if y is None else _safe_indexing(y, rows)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An estimator that version 0.2.0 pickled lacks the newer options."""
        super().__setstate__({"neighbors": None, "approximate": False, "targets": None} | state)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.target_tags.required = self._needs_classes
        return tags

    @property
    def _needs_classes(self) -> bool:
        return bool(self.balance) or self.at_least is not None or self.at_most is not None

    def _selected(self, f: Objective, k: int, seed: int, quotas: list[Quota]) -> Selection:
        if k >= _LARGE_K and self.gap is None and self.time_limit is None:
            plain = certified_greedy(f, k, self.tau, seed, quotas)
            if plain.attack and plain.attack.lower_bound >= (1 - _SLIGHT_LOSS) * plain.value:
                return plain
        limits: dict[str, Any] = {"gap": self.gap, "time_limit": self.time_limit}
        return select(f, k, self.tau, seed=seed, constraints=quotas, **limits)

    def _objective_of(self, X: Any, classes: np.ndarray | None, seed: int) -> Objective:
        name, options = self.objective, dict[str, Any](device=self.device, memory=self.memory)
        if not callable(name) and name not in _OBJECTIVES:
            raise InputError(f"objective is {name!r}: use {', '.join(_OBJECTIVES)} or a function")
        for option, takers in _TAKEN_BY.items():
            if (value := getattr(self, option)) is not None and value is not False:
                if name not in takers:
                    raise InputError(f"{option} is only for {' and '.join(takers)}: drop it")
                options[option] = value
        if callable(name):
            return name(X)
        if name in _DEFAULT_METRICS:
            options.setdefault("metric", _DEFAULT_METRICS[name])
        if name in _ON_PAIRS:
            options |= {"seed": seed, "classes": classes if self.balance else None}
        return _OBJECTIVES[name](X, **options)

    def _classes(self, y: Any) -> np.ndarray | None:
        if not self._needs_classes:
            return None
        if y is None:
            raise InputError("class balance requires y to be passed, but the target y is None")
        check_classification_targets(classes := column_or_1d(y))
        return classes

    def _quotas(self, classes: np.ndarray) -> list[Quota]:
        if not self.balance:
            return Quota.per_group(classes, self.at_least, self.at_most)
        if self.at_least is not None or self.at_most is not None:
            raise InputError("balance sets at_least and at_most by itself: drop it, or drop them")
        # Small classes give all that they have, and the others share the rest evenly.
        names, sizes = np.unique(classes, return_counts=True)
        even = max(n for n in range(self.k + 1) if np.minimum(sizes, n).sum() <= self.k)
        fewest = dict(zip(names.tolist(), np.minimum(sizes, even).tolist(), strict=True))
        return Quota.per_group(classes, fewest, even + 1)
