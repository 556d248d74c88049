"""Speed, memory and quality, as ratios to a peer in the same run: `python -m benchmarks`."""

import os

# Or a warm-up could leave a loop interpreted, to be compiled while the clock runs.
os.environ["GPUPRO_INTERPRET"] = "0"
