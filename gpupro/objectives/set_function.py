"""Any Python function as an objective."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from gpupro.core.devices import Device, resolve_device
from gpupro.core.errors import InputError
from gpupro.objectives.base import Labels, Objective
from gpupro.objectives.forms.hooks import HookForm


class SetFunction(Objective):
    """f(S) = function(S), where S is a list of distinct indices from 0 to n - 1, in rising order.

    Guarantees and certificates hold only if the function is normalized, monotone and submodular,
    which `gpupro.check` tests. One that is seen not to be gets a warning, and no certificate.

    Args:
        function: Gives a finite number for a list of indices.
        n: The number of items.
        labels: A name for each item.
        device: Only where values are returned: the function is called on the host.

    >>> import gpupro
    >>> words = ["apple", "plum", "fig"]
    >>> f = gpupro.SetFunction(lambda items: len({c for i in items for c in words[i]}), 3)
    >>> gpupro.greedy(f, 2).value
    7.0
    """

    def __init__(
        self,
        function: Callable[[list[int]], float],
        n: int,
        *,
        labels: Labels = None,
        device: Device = None,
    ) -> None:
        if not callable(function):
            raise InputError(f"function must be callable on a list of indices, not {function!r}")
        super().__init__(n, labels=labels)
        self._function = function
        self._dtype = torch.float64
        self.register_buffer(
            "_anchor", torch.empty(0, device=resolve_device(device)), persistent=False
        )

    def evaluate(self, sets: Tensor) -> Tensor:
        values = [self._call(sorted(items)) for items in sets.tolist()]
        return torch.tensor(values, dtype=self._dtype, device=sets.device)

    def _call(self, items: list[int]) -> float:
        answer = self._function(items)
        try:
            value = math.nan if isinstance(answer, str) else float(answer)
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            raise InputError(
                f"the function gave {answer!r} for {items}: it must give a finite number"
            )
        if str(getattr(answer, "dtype", "")).endswith("float32"):  # so that bounds allow for it
            self._dtype = torch.float32
        return value

    def _form(self) -> HookForm:
        # Calls come one at a time, so nothing is gained from batches or from a GPU.
        return HookForm(self, torch.device("cpu"), batch_size=1)
