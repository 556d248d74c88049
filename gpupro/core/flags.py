"""Options as dataclasses, whose fields are flags in the command and keywords in Python.

To add an option, add a field with `option`. Its parsing, its help and its place in a saved result
follow. Nothing here may import a library, since --help reads it.
"""

import csv
import math
import re
import shlex
from argparse import ArgumentTypeError
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from types import UnionType
from typing import Any, NoReturn, Self, TypeVar, get_args

from gpupro.core.errors import AmbiguityError, InputError

T = TypeVar("T")

_FLAG_IN_TEXT = re.compile(r"(?<![\w'\"-])--([a-z-]*[a-z])( [\w,:=-]*\w(?:\.\w+(?::[\w,]*\w)?)?)?")
_KEYWORD_IN_TEXT = re.compile(r"(?<![\w'\"-])(?<!\w\()([a-z_]+)=(True|False|\"[\w-]+\"|(?![\w\[]))")
_BOTH_FORMS = re.compile(r"(\w+=\S*) \((--[^()]+)\)")  # as in "as_is=True (--as-is)"
_PLAIN_VALUES = ("rows", "columns", "weight")  # words that are a flag's value where they follow one


def option(
    purpose: str,
    parse: Callable[[str], object] | None = None,
    metavar: str | None = None,
    *,
    default: Any = None,
    **how: object,
) -> Any:
    """A field of `Flags`.

    Args:
        purpose: Its help.
        parse: From its text to its value. By default the value is the text.
        metavar: What stands for the text in the help.
        default: Its value if it is not given, or `dataclasses.MISSING` if it must be.
        how: Further keywords for argparse, such as `action`, and the `section` of the help if that
            is not the one of its class.
    """
    keywords = {"help": purpose, "type": parse, "metavar": metavar, **how}
    return field(default=default, metadata={k: v for k, v in keywords.items() if v is not None})


def switch(purpose: str, **how: Any) -> Any:
    return option(purpose, action="store_true", **how)


@dataclass(frozen=True, kw_only=True)
class Flags:
    """Each field is an option, or a further group of them. None is an option that was not given."""

    section = "options"  # the heading of these flags in the help

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def accepts(cls, name: str, value: object) -> bool:
        """Whether `value`, which comes from JSON, has the type of the option `name`."""
        declared = cls.__dataclass_fields__[name].type
        types = get_args(declared) if isinstance(declared, UnionType) else (declared,)
        if isinstance(value, list):
            return list[str] in types and all(isinstance(entry, str) for entry in value)
        is_whole_float = type(value) is int and float in types
        return value is not None and (type(value) in types or is_whole_float)

    def given(self, names: Collection[str] | None = None) -> dict[str, Any]:
        """By name, the options that are set: all of them, or those among `names`."""
        values = {name: getattr(self, name) for name in (self.names() if names is None else names)}
        return {name: value for name, value in values.items() if value is not None}

    def only(self, names: Collection[str]) -> Self:
        return self.without([name for name in self.names() if name not in names])

    def without(self, names: Collection[str]) -> Self:
        return replace(self, **dict.fromkeys(names))

    def over(self, other: Self) -> Self:
        """These options, and those of `other` where these are not set."""
        return replace(other, **self.given())

    @classmethod
    @contextmanager
    def naming_keywords(cls, kept: Mapping[str, object]) -> Iterator[None]:
        """Errors in here name keywords, and each of their readings starts with those `kept`."""
        words = cls._with_keywords
        try:
            yield
        except AmbiguityError as error:
            plain = {name: v for name, v in kept.items() if isinstance(v, str | int | float | list)}
            readings = {words(meaning): plain | more for meaning, more in error.readings.items()}
            raise AmbiguityError(words(error.doubt), readings) from None
        except InputError as error:
            error.args = (words(str(error)),)
            raise

    @classmethod
    def _with_keywords(cls, message: str) -> str:
        """A message for Python, in which `--header` has become `header=True`."""

        def keyword(found: re.Match[str]) -> str:
            name, rest = found[1].replace("-", "_"), found[2] or ""
            off = "directed" if name == "undirected" else name.removeprefix("no_")
            if off not in cls.names():
                return found[0]
            how, word = cls.__dataclass_fields__[off].metadata, rest.strip()
            if "action" in how and "type" not in how:
                return f"{off}={off == name}{rest}"
            is_value = word in (*how.get("choices", ()), *_PLAIN_VALUES)
            if is_value or re.search(r"[A-Z\d,.]", word):
                return f"{name}={word if word.isdecimal() else repr(word)}"
            return f"{name}={rest}"

        return _FLAG_IN_TEXT.sub(keyword, _BOTH_FORMS.sub(r"\1", message))

    @classmethod
    def with_flags(cls, message: str) -> str:
        """A message for the command, in which `header=True` has become `--header`."""

        def as_flag(found: re.Match[str]) -> str:
            name, value = found.groups()
            if name not in cls.names():
                return found[0]
            truth = {"True": True, "": True, "False": False}
            return as_flags({name: truth.get(value, value.strip('"'))})

        return _KEYWORD_IN_TEXT.sub(as_flag, _BOTH_FORMS.sub(r"\2", message))


def flag(name: str) -> str:
    """The flag that sets the option `name`."""
    return f"-{name}" if len(name) == 1 else f"--{hyphenated(name)}"


def switched_off(name: str) -> str:
    """The flag that sets the option `name` to False."""
    return "--undirected" if name == "directed" else flag(f"no_{name}")


def as_flags(options: Mapping[str, object]) -> str:
    """The flags that set `options`.

    >>> as_flags({"directed": False, "header": False, "reverse": True, "label_column": "my id"})
    "--undirected --no-header --reverse --label-column 'my id'"
    """
    words: list[object] = []
    for name, value in options.items():
        if isinstance(value, bool):
            words.append(flag(name) if value else switched_off(name))
        else:
            words += [flag(name), "".join(listing(value)) if isinstance(value, list) else value]
    return shlex.join(map(str, words))


def listing(labels: Sequence[Any]) -> list[str]:
    """Labels as --items takes them."""
    texts = (str(label) for label in labels)
    cells = ['"' + t.replace('"', '""') + '"' if {",", '"'} & set(t) else t for t in texts]
    return [f"{cell}," for cell in cells[:-1]] + cells[-1:]


def refuse(name: str, reason: str, value: object = None) -> NoReturn:
    """`value` is the option's, in case it was given by the flag that switches it off."""
    given = switched_off(name) if value is False else flag(name)
    raise InputError(f"{given} has no effect {reason}")


def hyphenated(name: str) -> str:
    return name.replace("_", "-")


def checked(
    convert: Callable[[str], T], is_valid: Callable[[T], bool], expected: str
) -> Callable[[str], T]:
    """A function from the text of a flag to its value, which argparse takes as a `type`."""

    def parse(text: str) -> T:
        try:
            if is_valid(value := convert(text)):
                return value
        except ValueError:
            pass
        raise ArgumentTypeError(f"must be {expected}, not {text!r}")

    return parse


def _share_of(text: str) -> float:
    return float(text[:-1]) / 100 if text.endswith("%") else float(text)


count = checked(int, lambda n: n >= 0, "a whole number (an integer) of 0 or more")
positive_count = checked(int, lambda n: n >= 1, "a whole number (an integer) of 1 or more")
non_negative = checked(float, lambda x: 0 <= x < math.inf, "a finite number of 0 or more")
share = checked(_share_of, lambda x: 0 <= x < 1, "a share from 0 to under 1, such as 0.02 or 2%")
premium = checked(_share_of, lambda x: 0 <= x < math.inf, "a share of 0 or more, such as 5%")


def one_of(names: Collection[str]) -> Callable[[str], str]:
    return checked(hyphenated, names.__contains__, f"one of {', '.join(names)}")


def labels(text: str) -> list[str]:
    """Labels between commas or on lines of their own, quoted as in a CSV file.

    >>> labels('007, NA,"Doe, Jane"')
    ['007', 'NA', 'Doe, Jane']
    """
    rows = csv.reader(text.splitlines(keepends=True), skipinitialspace=True, strict=True)
    try:
        listed = [cell for row in rows for cell in row if cell]
    except csv.Error as error:
        raise ArgumentTypeError(f"must be quoted as in a CSV file: {error}") from None
    if not listed:
        raise ArgumentTypeError("names no item")
    return listed
