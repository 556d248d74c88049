"""What `select` keeps and certifies with default arguments, beside PRo."""

from functools import partial

import gpupro
from benchmarks.harness import timed

ROWS = {
    "facebook": [(50, 7), (100, 7), (100, 15)],
    "twitter": [(100, 7)],
    "tiny10k": [(100, 7)],
    "molecules": [(50, 6)],
}


def select(device: str) -> None:
    print("| data | k | tau | PRo keeps | `select` keeps | upper bound | certified | seconds |")
    for name, cases in ROWS.items():
        f = gpupro.datasets.load(name, device=device)
        for k, tau in cases:
            result, seconds = timed(partial(gpupro.select, f, k, tau))
            pro = gpupro.optimal_adversary(f, gpupro.pro(f, k, tau), tau)
            values = pro.value, result.attack.lower_bound, result.upper_bound
            cells = [name, k, tau, *(f"{value:,.7g}" for value in values)]
            cells += [f"{result.certified_ratio:.4f}", f"{seconds:.0f}"]
            print("|", " | ".join(map(str, cells)), "|", flush=True)
