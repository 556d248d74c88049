"""Read graphs, vectors, matrices and sets from the files that people have.

Every reader takes a path, or ``-`` for standard input. It returns what the file plainly means,
or raises ``InputError`` with the cause and the option that settles it.
"""

# A file passes through three steps:
#
# 1. `_source` unpacks and decodes it, and finds its format in `_catalog`.
# 2. That format's reader, in `_formats`, returns a table, an array, edges or sets.
# 3. `_file` makes from those the result that was asked for, with `_tables` for a table.

import lazy_loader as _lazy_loader

# The public names are listed in __init__.pyi. They load on first use, so that `gpupro --help` can
# list the formats without waiting for NumPy.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)
