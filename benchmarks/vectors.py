"""Large and small problems on vectors, against the last release, faiss and a NumPy loop."""

import numpy as np

import gpupro
from benchmarks.harness import Measured, once
from benchmarks.release import RELEASE, against_release
from gpupro.runtime.memory import format_bytes

K, TAU = 100, 7


def images(device: str, name: str = "tiny50k") -> None:
    today, release = against_release(f"{name}, objective and PRo", _pro_on_images, name, device)
    if today.result != release.result:
        raise SystemExit(f"{RELEASE} picks other items")
    peaks = format_bytes(today.peak_bytes), format_bytes(release.peak_bytes)
    print(f"the whole process peaks at {peaks[0]}, and under {RELEASE} at {peaks[1]}")


def _pro_on_images(name: str, device: str) -> Measured:
    def picks(x: np.ndarray) -> list[int]:
        return gpupro.pro(gpupro.Exemplar(x, center="rows", device=device), K, TAU).indices

    pixels = gpupro.datasets.read(name).values
    picks(pixels[:5_000])
    return once(lambda: picks(pixels))
