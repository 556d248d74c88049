"""The matrix products among the operators, in plain torch."""

from collections.abc import Callable

import torch
from torch import Tensor

BYTE_RUN = 1 << 10  # this many products of at most 2**14 add up exactly in float32's 24 bits
MOST_BYTES = 1 << 16  # and this many in int32


class Products:
    def inner_products(self, left: Tensor, right: Tensor) -> Tensor:
        """left @ right.T, as exact as its dtype promises, whatever the caller's TF32 setting."""
        if left.dtype == torch.float32 and float32_is_reduced(left.device):
            return Products.inner_products(self, left.double(), right.double()).float()
        with torch.autocast(left.device.type, enabled=False):
            return left @ right.T

    def byte_products(self, right: Tensor) -> Callable[[Tensor], Tensor]:
        """The exact map from `left` to left @ right.T, for int8 [rows, runs, BYTE_RUN or less]."""
        columns = right.permute(1, 2, 0).contiguous().float()

        def multiply(left: Tensor) -> Tensor:
            # TF32 holds 8-bit numbers too, so only autocast's narrow result must be avoided.
            with torch.autocast(left.device.type, enabled=False):
                return torch.bmm(left.float().transpose(0, 1), columns).sum(0, dtype=torch.float64)

        return multiply


def float32_is_reduced(device: torch.device) -> bool:
    """Whether the caller lets torch multiply float32 with fewer digits."""
    backend = torch.backends.cuda if device.type == "cuda" else torch.backends.mkldnn
    precision = getattr(getattr(backend, "matmul", None), "fp32_precision", None)
    if precision is None:  # before PyTorch 2.9
        return torch.get_float32_matmul_precision() != "highest"
    return precision not in ("none", "ieee")
