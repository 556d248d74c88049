"""Options as dataclasses. A field that is annotated with a `Flag` is one flag of the command.

To add a flag, add such a field. Its parsing, its help and its place in a saved result follow.
"""

from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Callable, Collection, Iterator
from dataclasses import MISSING, dataclass, fields, replace
from types import UnionType
from typing import Any, NamedTuple, NoReturn, Self, get_args

from gpupro._errors import InputError
from gpupro.cli.values import hyphenated

Add = Callable[..., object]  # a parser's or a group's add_argument

_COMMON = "what most jobs need"
# The headings of the help, from the one that most people need to the one that fewest do.
_SECTIONS = (
    _COMMON,
    "what can go wrong",
    "constraints",
    "output",
    "weights",
    "objective",
    "reading FILE",
    "algorithm",
    "running",
)


def flag(name: str) -> str:
    """The flag that sets the option `name`."""
    return f"-{name}" if len(name) == 1 else f"--{hyphenated(name)}"


def switched_off(name: str) -> str:
    """The flag that sets the option `name` to False."""
    return "--undirected" if name == "directed" else flag(f"no_{name}")


def refuse(name: str, reason: str, value: object = None) -> NoReturn:
    """`value` is the option's, in case it was given by the flag that switches it off."""
    given = switched_off(name) if value is False else flag(name)
    raise InputError(f"{given} has no effect {reason}")


class Flag:
    """How an option is given on the command line.

    Args:
        purpose: Its help.
        parse: From its text to its value. By default the value is the text.
        metavar: What stands for the text in the help.
        section: The heading in the help, if it is not the one of the option's class.
        how: Further keywords for argparse, such as `action`.
    """

    def __init__(
        self,
        purpose: str,
        parse: Callable[[str], object] | None = None,
        metavar: str | None = None,
        *,
        section: str | None = None,
        **how: object,
    ) -> None:
        self.purpose, self.section = purpose, section
        keywords = {"type": parse, "metavar": metavar, **how}
        self.how = {name: value for name, value in keywords.items() if value is not None}

    def declare(self, add: Add, name: str, *, is_required: bool) -> None:
        add(flag(name), help=self.help(name), default=SUPPRESS, required=is_required, **self.how)

    def help(self, name: str) -> str:
        return self.purpose


class Positional(Flag):
    def declare(self, add: Add, name: str, *, is_required: bool) -> None:
        add(name, help=self.purpose, **self.how)


class Declared(NamedTuple):
    name: str
    flag: Flag
    section: str
    is_required: bool


@dataclass(frozen=True, kw_only=True)
class Options:
    """Each field is a flag, or a further group of options. None is a flag that was not given."""

    section = "options"  # the heading of these flags in the help

    @classmethod
    def declared(cls) -> Iterator[Declared]:
        for field in fields(cls):
            if group := _group_of(field.type):
                yield from group.declared()
            else:
                _, how = get_args(field.type)
                section = how.section or cls._section_of(field.name)
                yield Declared(field.name, how, section, field.default is MISSING)

    @classmethod
    def _section_of(cls, name: str) -> str:
        """That of the class that declares the field, which may be a base of this one."""
        bases = (base for base in reversed(cls.__mro__) if issubclass(base, Options))
        return next(base.section for base in bases if name in base.names())

    @classmethod
    def from_args(cls, args: Namespace) -> Self:
        found = {}
        for field in fields(cls):
            if group := _group_of(field.type):
                found[field.name] = group.from_args(args)
            elif hasattr(args, field.name):
                found[field.name] = getattr(args, field.name)
        return cls(**found)

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def accepts(cls, name: str, value: object) -> bool:
        """Whether `value`, which comes from JSON, has the type of the option `name`."""
        annotated = next(field.type for field in fields(cls) if field.name == name)
        declared, _ = get_args(annotated)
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


def add_flags(parser: ArgumentParser, options: type[Options], common: Collection[str]) -> None:
    """The flags named in `common` come first in the help, in that order."""
    declared = {option.name: option for option in options.declared()}
    sections: dict[str, Add] = {Options.section: parser.add_argument}
    # argparse shows no heading that has no flags.
    sections |= {title: parser.add_argument_group(title).add_argument for title in _SECTIONS}
    for name in dict.fromkeys([*common, *declared]):
        option = declared[name]
        title = _COMMON if name in common else option.section
        option.flag.declare(sections[title], name, is_required=option.is_required)


def _group_of(annotation: object) -> type[Options] | None:
    return annotation if isinstance(annotation, type) and issubclass(annotation, Options) else None
