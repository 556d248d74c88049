"""The inner loops over a benefit matrix, which are all that differs between devices.

`reference.py` defines each loop in plain torch. A back end overrides some of them, and must give
the same numbers.
"""
