import pytest
import torch

from gpupro.ops.cpu import products


@pytest.fixture
def in_int8(monkeypatch):
    """On a processor that is slow at it too, unless its int8 products saturate."""
    extreme = torch.full((32, 64), 127, dtype=torch.int8)
    if not (torch._int_mm(extreme, extreme.T) == 64 * 127**2).all():
        pytest.skip("int8 products are inexact here")
    monkeypatch.setattr(products, "int8_is_fastest", lambda: True)
