"""A stand-in GPU, so that the CUDA path runs where there is none.

Inside `with running() as gpu:`, device="cuda" works. The tensors are ordinary ones, and the
stand-in keeps a list of the storages that count as being on a GPU. It refuses what CUDA refuses,
counts launches, waits and memory, and runs out of memory. The arithmetic is the CPU's, apart from
the roundings in `_as_cuda_rounds`.
"""

import weakref
from collections import Counter
from contextlib import contextmanager
from unittest import mock

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

from gpupro.core import devices
from gpupro.core import devices as gpus
from gpupro.ops import backends, products
from gpupro.ops import backends as checked

HOST = torch.device("cpu")

# The host needs these operators' values, or the sizes of their results.
_WAITING = {"_local_scalar_dense", "nonzero", "masked_select", "equal", "bincount", "_unique2"}
_WAITING |= {"unique_consecutive", "unique_dim", "_linalg_check_errors"}
_NO_LAUNCH = {"empty", "empty_like", "empty_strided", "new_empty", "_unsafe_view", "lift_fresh"}
_NO_LAUNCH |= {"_local_scalar_dense", "_linalg_check_errors"}
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_PRODUCTS = {"mm", "bmm", "addmm", "addmm_", "mv", "dot"}


class GPU:
    """`counts` has launches, waits (copies either way included), bytes and operations."""

    def __init__(self, memory):
        self.memory, self.used, self._storages = memory, 0, {}
        self.reset()

    def reset(self):
        self.counts, self.operators, self.peak = Counter(), set(), self.used

    def device_of(self, tensor):
        if tensor.layout != torch.strided:
            return HOST
        return self._storages.get(tensor.untyped_storage()._cdata, HOST)

    def place(self, tensor, device):
        storage = tensor.untyped_storage()
        if device == HOST or storage._cdata in self._storages:
            return
        if self.used + storage.nbytes() > self.memory:
            self.counts["refusals"] += 1
            raise torch.OutOfMemoryError(f"CUDA out of memory: {storage.nbytes()} bytes wanted")
        self._storages[storage._cdata] = device
        self.used += storage.nbytes()
        self.peak = max(self.peak, self.used)
        weakref.finalize(storage, self._release, storage._cdata, storage.nbytes())

    def copied(self, size):
        self.counts.update(waits=1, copied_bytes=size)

    def _release(self, key, size):
        del self._storages[key]
        self.used -= size


class _Operators(TorchDispatchMode):
    """Sees each of torch's operators: checks it, counts it, and places its results."""

    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu
        self.destination = None  # set during a call that names a device

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # which spares importing it

    def __torch_dispatch__(self, operator, types, args=(), kwargs=None):
        kwargs, name = kwargs or {}, operator.overloadpacket.__name__
        if operator.is_view:
            return operator(*args, **kwargs)
        tensors = _tensors_in((*args, *kwargs.values()))
        places = [self.gpu.device_of(tensor) for tensor in tensors]
        used = set(places) - {HOST}
        device = self.destination or next(iter(used), HOST)
        if device == HOST and not used:
            return operator(*args, **kwargs)
        is_transfer = name in ("copy_", "_to_copy") and len({*places, device}) > 1
        if is_transfer:
            self.gpu.copied(tensors[-1].nbytes)
        elif places.count(device) < len(places) or name in _PRODUCTS:
            self._check(operator, name, args, tensors, places)
        result = _as_cuda_rounds(operator, name, args, kwargs)
        if name in ("index_add_", "scatter_add_"):
            _require_exact_sums(name, args, result)
        results = _tensors_in([result])
        if not operator._schema.is_mutable:
            for tensor in results:
                self.gpu.place(tensor, device)
        if not is_transfer:
            self._count(operator, name, args, kwargs, tensors, results)
        return result

    def _check(self, operator, name, args, tensors, places):
        on_host = [tensor for tensor, place in zip(tensors, places, strict=True) if place == HOST]
        if name in _INDEXING and places[0] != HOST:
            indices = {id(index) for index in args[1]}
            for index in (tensor for tensor in on_host if id(tensor) in indices):
                self.gpu.copied(index.nbytes)
            on_host = [tensor for tensor in on_host if id(tensor) not in indices and tensor.ndim]
        elif torch.Tag.pointwise in operator.tags or name in ("fill_", "masked_fill_"):
            written = args[0] if operator._schema.is_mutable else None
            on_host = [tensor for tensor in on_host if tensor.ndim or tensor is written]
        elif name.startswith("new_") or name.endswith("_like"):
            on_host = []
        if on_host or len(set(places) - {HOST}) > 1:
            raise RuntimeError(f"Expected all tensors to be on the same device, in {name}")
        if name in _PRODUCTS and not tensors[0].is_floating_point():
            raise RuntimeError(f"{name} is not implemented on CUDA for {tensors[0].dtype}")

    def _count(self, operator, name, args, kwargs, tensors, results):
        counts = self.gpu.counts
        self.gpu.operators.add((operator, tensors[0].dtype if tensors else None))
        has_mask = name in _INDEXING and any(i.dtype == torch.bool for i in _tensors_in(args[1]))
        is_unsized = name == "repeat_interleave" and kwargs.get("output_size") is None
        counts["waits"] += name in _WAITING or has_mask or is_unsized
        if name in _NO_LAUNCH:
            return
        is_gather = name in ("index", "index_select", "gather", "take")
        read = [*results, *tensors[1:]] if is_gather else tensors
        counts["launches"] += 1
        counts["bytes"] += sum(tensor.nbytes for tensor in [*read, *results])
        if name in _PRODUCTS:
            counts[results[0].dtype] += 2 * results[0].numel() * tensors[-2].shape[-1]


def _require_exact_sums(name, args, result):
    """Atomics add in any order, which is harmless only where no sum is rounded: each term must be
    a multiple of the last digit of the sum that it went into."""
    dim, index, terms = args[1:4]
    sums = result.index_select(dim, index) if name == "index_add_" else result.gather(dim, index)
    digits = torch.ldexp(terms.double(), 53 - sums.double().frexp().exponent)
    assert torch.equal(digits, digits.round())


def _as_cuda_rounds(operator, name, args, kwargs):
    """CUDA divides by a number through its reciprocal, and TF32 keeps 10 bits of a fraction."""
    if name in ("div", "div_") and isinstance(args[1], int | float) and args[1] and not kwargs:
        return (Tensor.mul if name == "div" else Tensor.mul_)(args[0], 1 / args[1])
    if name == "mean" and args[0].numel():
        total = torch.sum(*args, **kwargs)
        return total * (total.numel() / args[0].numel())
    is_float32_product = name in ("mm", "bmm") and args[0].dtype == torch.float32
    if is_float32_product and products.operand_roundoff(torch.device("cuda")):
        args = [(operand.view(torch.int32) & -(1 << 13)).view(torch.float32) for operand in args]
    return operator(*args, **kwargs)


class _Calls(TorchFunctionMode):
    """Sees each call from Python, and answers those that name a device or ask for one."""

    def __init__(self, gpu, operators):
        super().__init__()
        self.gpu, self.operators = gpu, operators

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__":
            name = getattr(function.__self__, "__name__", name)
        here = self.gpu.device_of(args[0]) if args and isinstance(args[0], Tensor) else HOST
        if name in ("to", "cuda", "cpu"):
            return self._to(name, here, *args, **kwargs)
        if here != HOST:
            if name in ("device", "is_cuda", "is_cpu"):
                return {"device": here, "is_cuda": True, "is_cpu": False}[name]
            if name in ("numpy", "__array__"):
                raise TypeError(f"can't convert {here} device type tensor to numpy")
            if name == "tolist":
                self.gpu.copied(args[0].nbytes)
            if name == "__deepcopy__":
                return args[0].clone()
            if name == "__reduce_ex__":
                return _restored, (self._moved(args[0], HOST), here)
        wanted = None if name in ("device", "_parse_to") else _known(kwargs.get("device"))
        if name in ("tensor", "as_tensor", "new_tensor") and (wanted or here) != HOST:
            return self._moved(function(*args, **kwargs | {"device": HOST}), wanted or here)
        if wanted is None:
            return function(*args, **kwargs)
        with self._making_on(wanted):
            return function(*args, **kwargs | {"device": HOST})

    def _to(self, name, here, tensor, *args, copy=False, **kwargs):
        if name != "to":
            args, kwargs = [torch.device(name, *args)], {}
        if args and isinstance(args[0], Tensor):
            args = self.gpu.device_of(args[0]), args[0].dtype
        device, dtype, *_ = torch._C._nn._parse_to(*args, **kwargs)
        if (_known(device) or here) == here:
            return tensor.to(dtype=dtype, copy=copy)
        return self._moved(tensor, _known(device), dtype)

    def _moved(self, tensor, device, dtype=None):
        with self._making_on(device):
            return tensor.to(dtype=dtype, copy=True)

    @contextmanager
    def _making_on(self, device):
        self.operators.destination = device
        try:
            yield
        finally:
            self.operators.destination = None


def _restored(tensor, device):
    return tensor.to(device)


def _known(device):
    """With the index that a bare "cuda" stands for."""
    if device is None:
        return None
    device = torch.device(device)
    return torch.device("cuda", device.index or 0) if device.type == "cuda" else HOST


def _tensors_in(values):
    found = []
    for value in values:
        if isinstance(value, Tensor):
            found.append(value)
        elif isinstance(value, list | tuple):
            found += _tensors_in(value)
    return found


@contextmanager
def running(memory=8 * 10**9, capability=75, triton=False):
    """Two GPUs that share `memory` bytes. With `triton`, gpupro believes that it is installed."""
    gpu = GPU(memory)
    answers = {
        "is_available": lambda: True,
        "is_bf16_supported": lambda *_, **__: capability >= 80,
        "device_count": lambda: 2,
        "current_device": lambda: 0,
        "synchronize": lambda device=None: None,
        "get_device_name": lambda device=None: "a stand-in",
        "get_device_capability": lambda device=None: divmod(capability, 10),
        "mem_get_info": lambda device=None: (gpu.memory - gpu.used, gpu.memory),
        "memory_allocated": lambda device=None: gpu.used,
        "memory_reserved": lambda device=None: gpu.used,
    }
    operators = _Operators(gpu)
    try:
        with (
            mock.patch.multiple(torch.cuda, **answers),
            mock.patch.object(torch.version, "cuda", "12.4"),
            mock.patch.multiple(backends, _has_triton=lambda: triton),
            operators,
            _Calls(gpu, operators),
        ):
            yield gpu
    finally:
        devices.capability.cache_clear()
        checked.record_of.cache_clear()
        gpus.passes_trial.cache_clear()


@contextmanager
def tf32(is_allowed=True):
    torch.set_float32_matmul_precision("high" if is_allowed else "highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision("highest")
