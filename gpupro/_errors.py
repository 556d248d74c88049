"""The errors that a user can cure. Anything else that escapes the package is a bug."""

from typing import Any

Readings = dict[str, dict[str, Any]]  # from what the data may mean to the options that say so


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


class Blank(str):
    """In a reading, the place of a value that only the user knows, such as DISTANCE."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


class AmbiguityError(InputError):
    """Data that can be read in several ways. The likeliest of its `readings` comes first."""

    def __init__(self, doubt: str, readings: Readings) -> None:
        super().__init__(doubt, readings)
        self.doubt, self.readings = doubt, readings

    def __str__(self) -> str:
        lines = [f"{self.doubt}. Pass the keywords that say what is meant:"]
        for meaning, options in self.readings.items():
            keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
            lines.append(f"  {keywords}  # {meaning}")
        return "\n".join(lines)
