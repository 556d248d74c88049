"""Finding one selection that meets the rules, or naming the rules that conflict."""

import numpy as np

from gpupro._errors import DoesNotFitError
from gpupro.constraints.prices import charges_at, improve_prices
from gpupro.constraints.rules import Rules

_MOST_NAMED = 6
_SOLVER_TOLERANCE = 2e-6  # of a budget: the solver may overspend by that much


def completion(rules: Rules, include: np.ndarray, is_free: np.ndarray) -> np.ndarray:
    """Cheap free items with which `include` meets the rules. Raises if there are none."""
    if (reserve := cheapest_completion(rules, include, is_free)) is not None:
        return reserve
    program, rows = _Program(rules, include, is_free), np.arange(len(rules.lower))
    if (reserve := program.solve(rows)) is not None:
        return reserve
    raise DoesNotFitError(_explained(rules, program, program.conflict(rows), len(include) > 0))


def cheapest_completion(rules: Rules, picks: np.ndarray, is_free: np.ndarray) -> np.ndarray | None:
    """Fill each lower limit in turn with its cheapest items. None if that breaks a rule."""
    used, reserve = rules.used_by(picks), picks[:0]
    if len(short := np.flatnonzero(used < rules.lower)):
        free = np.flatnonzero(is_free)
        free = free[np.argsort(rules.shares[free], kind="stable")]
        (offsets, places, _, _, _), by_item = rules.by_row(free, picks), rules.by_item
        is_taken = np.zeros(len(free), dtype=bool)
        for row in short[::-1]:  # the size comes after the quotas, whose items count towards it
            for place in places[offsets[row] : offsets[row + 1]]:
                if used[row] >= rules.lower[row]:
                    break
                entries = slice(*by_item.offsets[free[place] : free[place] + 2])
                own, amounts = by_item.indices[entries], by_item.amounts[entries]
                if not is_taken[place] and (used[own] + amounts <= rules.upper[own]).all():
                    used[own] += amounts
                    is_taken[place] = True
        reserve = free[is_taken]
    return reserve if rules.allows(np.concatenate([picks, reserve])) else None


def largest_size(rules: Rules, include: np.ndarray, is_free: np.ndarray) -> int:
    """No allowed selection has more items."""
    rows, worth = rules.by_row(np.flatnonzero(is_free), include), np.ones(is_free.sum())
    # With equal worths, a price on the size would leave the quotas nothing to improve.
    rows.upper[len(rules.budgets)] = rules.n
    prices, sweeps = np.zeros(len(rows.lower)), np.int64(5)
    improve_prices(rows, worth, prices, sweeps, worth == 0)
    charges, limits = charges_at(rows, prices, len(worth))
    return min(rules.most, len(include) + int(limits + (worth - charges).clip(min=0).sum() + 1e-6))


class _Program:
    """The rules as an integer program, on enough of the free items to meet them if any can."""

    def __init__(self, rules: Rules, include: np.ndarray, is_free: np.ndarray) -> None:
        self.rules, self.include = rules, include
        free = np.flatnonzero(is_free)
        self.items = free[np.argsort(rules.shares[free], kind="stable")]
        if len(rules.budgets) <= 1:  # then the cheapest of the items in the same quotas will do
            self.items = self.items[self._places_among_alike() < rules.lower.sum()]
        self.table, self.used = rules.amounts[self.items].T.tocsr(), rules.used_by(include)

    def solve(self, rows: np.ndarray) -> np.ndarray | None:
        """Items with which the included ones meet the rules `rows`."""
        from scipy.optimize import Bounds, LinearConstraint, milp

        rules, table = self.rules, self.table[rows]
        lower, upper = (rules.lower - self.used)[rows], (rules.upper - self.used)[rows]
        if (upper < 0).any() or (table.sum(1) < lower).any():
            return None
        if (lower <= 0).all():
            return self.items[:0]
        for margin in (0, _SOLVER_TOLERANCE):
            limits = LinearConstraint(table, lower, upper - margin * (rows < len(rules.budgets)))
            options = {"mip_rel_gap": 0.05}
            costs = rules.shares[self.items]
            x = milp(
                costs, integrality=1, bounds=Bounds(0, 1), constraints=limits, options=options
            ).x
            if x is not None and (table @ x.round() <= upper).all():
                return self.items[x > 0.5]
            if x is None:
                break
        return None

    def conflict(self, rows: np.ndarray) -> np.ndarray:
        """Some of `rows` that cannot be met together: all but those that can be dropped."""
        step = len(rows)
        while step > 1 and (step > len(rows) // 16 or len(rows) <= 16):
            step = (step + 1) // 2
            for dropped in np.split(rows, range(step, len(rows), step)):
                rest = np.setdiff1d(rows, dropped)
                rows = rest if len(rest) and self.solve(rest) is None else rows
        return rows

    def _places_among_alike(self) -> np.ndarray:
        """How many earlier items are in just the same quotas as each item."""
        table = self.rules.amounts[self.items][:, len(self.rules.budgets) :]
        seen: dict[bytes, int] = {}
        places = np.empty(len(self.items), dtype=np.int64)
        for number, quotas in enumerate(np.split(table.indices, table.indptr[1:-1])[: len(places)]):
            places[number] = seen[quotas.tobytes()] = seen.get(quotas.tobytes(), -1) + 1
        return places


def _explained(rules: Rules, program: _Program, rows: np.ndarray, has_include: bool) -> str:
    names, size_row = rules.names(), len(rules.budgets)
    names[size_row] = f"k = {rules.most:,}"
    if size_row in rows:
        # Which of the size's two limits is in conflict shows once the lower one is dropped.
        any_size = Rules(rules.n, 0, rules.most, rules.budgets, rules.quotas)
        program.rules = any_size
        if program.solve(rows) is not None:
            tau = rules.least - 1
            names[size_row] = (
                f"the need for more than tau = {tau} items" if tau else "the need for one item"
            )
    named = [names[row] for row in rows[:_MOST_NAMED]]
    named += [f"{len(rows) - _MOST_NAMED:,} more quotas"] if len(rows) > _MOST_NAMED else []
    among = "with the included items" if has_include else "from the items allowed"
    if len(named) == 1:
        return f"no selection {among} meets {named[0]}: relax it"
    listed = f"{', '.join(named[:-1])} and {named[-1]}"
    return f"no selection {among} meets {listed} together: relax one of them"
