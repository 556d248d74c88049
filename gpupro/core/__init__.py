"""What every layer uses: errors, results, units, progress, devices, memory, threads and ranks."""

import time

IMPORTED_AT = time.time()  # A source file that has changed since then may not be what is running.
