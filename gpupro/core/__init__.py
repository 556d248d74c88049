"""What every layer uses: errors, results, units, progress, devices, memory, threads and ranks."""
