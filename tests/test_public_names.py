"""The public surface. Programs are written against it, so it may only grow."""

import inspect
import re
from pathlib import Path

import pytest

import gpupro

# One line a name, with its parameters and their defaults.
LISTED = dict(
    line.partition(" ")[::2]
    for line in Path(__file__).with_name("public_names.txt").read_text().splitlines()
)


def surface(owner=gpupro, prefix=""):
    for name in [*owner.__all__, *["sklearn"] * (owner is gpupro)]:
        found = getattr(owner, name)
        if inspect.ismodule(found):
            yield from surface(found, f"{name}.")
            continue
        yield prefix + name, found
        for member in vars(found) if inspect.isclass(found) else ():
            if not member.startswith("_") and member not in getattr(
                found, "__dataclass_fields__", ()
            ):
                yield f"{prefix}{name}.{member}", getattr(found, member)


def parameters(found):
    if not callable(found) or found in (gpupro.InputError, gpupro.TooLargeError):
        return ""
    signature = inspect.signature(found)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    text = str(inspect.Signature(bare))
    return text.replace(repr(gpupro.greedy), "greedy")


def test_the_surface_is_what_is_listed():
    assert {name: parameters(found) for name, found in surface()} == LISTED


@pytest.mark.parametrize("name", gpupro.__all__)
def test_every_name_has_an_example(name):
    found = getattr(gpupro, name)
    for one in [getattr(found, n) for n in found.__all__] if inspect.ismodule(found) else [found]:
        assert ">>>" in one.__doc__, one


@pytest.mark.parametrize("name", [name for name, listed in LISTED.items() if listed])
def test_every_parameter_is_named_in_its_docstring(name):
    found = dict(surface())[name]
    names = [p for p in inspect.signature(found).parameters if p != "self" and p[0] != "_"]
    assert [p for p in names if not re.search(rf"\b{p}\b", inspect.getdoc(found) or "")] == []
