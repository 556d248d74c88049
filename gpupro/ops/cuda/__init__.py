"""The back end for NVIDIA GPUs: kernels compiled by Triton. Import it only where Triton exists.

Every index that is multiplied by a stride is 64 bits wide, so a matrix may have over 2**31 entries.
Sums are added up by atomics, in any order, which is exact for the whole numbers that benefits are.
"""
