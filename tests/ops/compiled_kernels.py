"""Compile every kernel for one GPU, with the arguments that the operators really pass.

`python -m tests.ops.compiled_kernels 80` prints a line of JSON for each binary. It is a program of
its own because a process that has imported Triton's interpreter cannot compile.
"""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import torch
import triton
from triton.backends.compiler import GPUTarget

from gpupro.ops.backends import OLDEST_WITH_PRODUCTS
from gpupro.ops.cuda import operators
from gpupro.ops.trials import TRIALS

CUOBJDUMP = Path(triton.__file__).parent / "backends/nvidia/bin/cuobjdump"


def binaries(capability):
    """What the trials compile. No kernel runs, so their verdicts are ignored."""
    found, run = {}, triton.JITFunction.run

    def compile_only(function, *arguments, warmup, **settings):
        binary = run(function, *arguments, warmup=True, **settings)
        found[binary.hash] = binary

    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: 0,
            get_current_stream=lambda device: 0,
            get_current_target=lambda: GPUTarget("cuda", capability, 32),
        )
    )
    with (
        mock.patch.object(triton.JITFunction, "run", compile_only),
        mock.patch.object(operators, "capability", return_value=capability),
    ):
        has_products = capability >= OLDEST_WITH_PRODUCTS
        kernels = (operators.TritonOperators if has_products else operators.TritonStoredOperators)(
            1 << 20
        )
        for trial in TRIALS.values():
            trial(kernels, torch.device("cpu"))
        checked = len(found)
        # Triton would compile these apart by default: sizes of 1 and 16, and an unaligned pointer.
        kernels.digit_products(torch.zeros(2, 17)[1:, 1:], torch.zeros(16, 16))
        codes = torch.zeros(2, 1, 17, dtype=torch.int8)[1:, :, 1:]
        kernels.byte_products(codes)(codes)
        kernels.dense_gains(torch.zeros(16, 1), None, torch.zeros(1, 1, dtype=torch.float64))
        assert len(found) == checked, "a binary would run that no trial has checked"
    return found.values()


def described(binary):
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        Path(file.name).write_bytes(binary.asm["cubin"])
        usage = subprocess.check_output([CUOBJDUMP, "-res-usage", file.name], text=True)
    counts = {name: int(count) for name, count in re.findall(r"(REG|STACK|LOCAL):(\d+)", usage)}
    ptx = binary.asm["ptx"]
    return {
        "name": binary.name,
        "registers": counts["REG"] * 32 * binary.metadata.num_warps,
        "spilled": counts["STACK"] + counts["LOCAL"],
        "shared": binary.metadata.shared,
        "tensor_cores": bool(re.search(r"\b(wg)?mma\.", ptx)),
        "int8_products": bool(re.search(r"mma\S*(\.s32\.s8\.s8|kind::i8)", ptx)),
        "layouts": len(re.findall(r"^#\w+ = #\w+\.nvidia_mma<", binary.asm["ttgir"], re.MULTILINE)),
        "barriers": len(re.findall(r"\bbar(rier)?\.sync\b", ptx)),
        "wide_loads": bool(re.search(r"ld\.global\S*\.v4\.b32|cp\.async\S* .*, 0x10,", ptx)),
        "flushes_to_zero": bool(re.search(r"\b(mul|add|sub|max|abs)\S*\.ftz", ptx)),
    }


if __name__ == "__main__":
    for binary in binaries(int(sys.argv[1])):
        print(json.dumps(described(binary)))
