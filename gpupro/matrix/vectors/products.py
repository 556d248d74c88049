"""The matrix products, by the back end of the device that the vectors are on."""

from collections.abc import Callable

from torch import Tensor

from gpupro.ops.backends import operators_for
from gpupro.runtime.devices import SIZES


def inner_products(left: Tensor, right: Tensor) -> Tensor:
    return operators_for(left.device, SIZES[left.device.type].tile).inner_products(left, right)


def byte_product(right: Tensor) -> Callable[[Tensor], Tensor]:
    return operators_for(right.device, SIZES[right.device.type].tile).byte_products(right)
