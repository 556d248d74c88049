"""The GPU check: right first, then fast. It needs only the packages of a bare PyTorch image.

A new kernel is a row of `kernels.KERNELS`, and a new timed job one of `jobs.JOBS`.
"""
