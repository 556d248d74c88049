"""The errors that a user can cure. Anything else that escapes the package is a bug."""


class InputError(ValueError):
    """A mistake in the data or the options. The message names the cause and the cure."""


class TooLargeError(InputError, MemoryError):
    """A job or file that would not fit in memory, refused before it starts."""
