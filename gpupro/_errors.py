"""The errors that a user can cure. Anything else that escapes the package is a bug."""


class InputError(ValueError):
    """A mistake in the data or the options. The message names the cause and the cure.

    >>> import gpupro
    >>> try:
    ...     gpupro.greedy(gpupro.Coverage(["a", "b"]), 3)
    ... except gpupro.InputError as error:
    ...     print(error)
    k = 3 is more than the 2 items there are: lower k
    """


class TooLargeError(InputError, MemoryError):
    """A job or file that would not fit in memory, refused before it starts.

    >>> import gpupro
    >>> try:
    ...     gpupro.Exemplar([[1.0, 2.0], [3.0, 4.0]], memory=10)
    ... except gpupro.TooLargeError as error:
    ...     print(str(error).partition(" needs")[0])
    holding 2 vectors of 2 dimensions
    """


class DoesNotFitError(InputError):
    """Valid arguments that one algorithm cannot take on, though another may."""
