"""A result in plain words."""

import shlex
import shutil
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from gpupro._display import format_share, format_value
from gpupro._results import Attack, Selection
from gpupro.cli.findings import Findings, FreshSample
from gpupro.cli.options import Options, flag
from gpupro.cli.problem import Problem
from gpupro.cli.terminal import printable

Row = tuple[str, str | list[str]]  # a heading, and a sentence or the pieces not to break apart

_HEADING_WIDTH, _WIDEST = 12, 100
_MEANINGS = {
    "domset": "the number of nodes that are picked or next to a pick",
    "exemplar": "how far the picks lower the mean squared distance to the nearest exemplar",
    "facility-location": "the total similarity of the targets to their most similar pick",
    "coverage": "the total weight of the elements covered",
    "influence": "the expected number of nodes that a cascade from the picks reaches",
}


def summary(findings: Findings) -> list[str]:
    return laid_out([*problem_rows(findings.problem), *_result_rows(findings)])


def problem_rows(problem: Problem) -> list[Row]:
    options = dict(problem.options)
    objective = options.pop("objective")
    options.pop("directed", None)  # the reader's summary says it
    flags = as_flags({name: value for name, value in options.items() if value is not False})
    source = "standard input" if problem.file == "-" else problem.file
    return [
        ("Read", f"{source}: {problem.data.summary}"),
        ("Objective", f"{objective}{f' ({flags})' if flags else ''}: {_MEANINGS[objective]}."),
    ]


def as_flags(options: Options) -> str:
    """The flags that set `options`.

    >>> as_flags({"directed": False, "header": False, "reverse": True, "label_column": "my id"})
    "--undirected --no-header --reverse --label-column 'my id'"
    """
    words = []
    for name, value in options.items():
        if value is False:
            words.append("--undirected" if name == "directed" else flag(f"no_{name}"))
        else:
            words += [flag(name)] if value is True else [flag(name), str(value)]
    return shlex.join(words)


def listing(labels: Sequence[Any]) -> list[str]:
    """Labels as --items takes them."""
    texts = (str(label) for label in labels)
    cells = ['"' + t.replace('"', '""') + '"' if {",", '"'} & set(t) else t for t in texts]
    return [f"{cell}," for cell in cells[:-1]] + cells[-1:]


def laid_out(rows: Iterable[Row]) -> list[str]:
    """Two columns, of which the second is wrapped."""
    width, lines = min(shutil.get_terminal_size((_WIDEST, 0)).columns, _WIDEST), []
    for heading, text in rows:
        pieces = map(printable, text.split(" ") if isinstance(text, str) else text)
        lines.append(heading.ljust(_HEADING_WIDTH) + next(pieces, ""))
        for piece in pieces:
            if len(lines[-1]) + 1 + len(piece) > width:
                lines.append(" " * (_HEADING_WIDTH - 1))
            lines[-1] += f" {piece}"
    return lines


def _result_rows(findings: Findings) -> Iterator[Row]:
    selection, estimate = findings.selection, findings.greedy_attack
    attack, size = selection.attack, _items(len(selection.indices))
    if "algorithm" in findings.options:
        yield "Picked", [f"{size}, by {findings.options['algorithm']}:", *listing(selection.labels)]
    else:
        yield "Given", [f"{size}:", *listing(selection.labels)]
    yield "Value", f"{format_value(selection.value)} with nothing lost."
    if attack is not None and attack.removed:
        claim = "most harmful" if attack.proved else "most harmful found"
        yield "Worst loss", [f"{_items(findings.tau)}, the {claim}:", *listing(attack.labels)]
        yield "Left", _left(attack)
    if estimate is not None and estimate.removed:
        value = format_value(estimate.value)
        yield "Estimate", f"The greedy adversary leaves {value}. That is only an upper estimate."
    yield "Certificate", _certificate(findings, selection)
    if selection.sample is not None:
        yield "Sample", f"These figures and the certificate are about {selection.sample}."
    if findings.fresh_sample is not None:
        yield "Fresh", _fresh(findings.fresh_sample)
    if findings.interrupted:
        yield "Interrupted", "This is the best that was known at that moment."


def _items(count: int) -> str:
    return f"{count:,} item{'' if count == 1 else 's'}"


def _left(attack: Attack) -> str:
    value, least = format_value(attack.value), format_value(attack.lower_bound)
    if attack.proved:
        return f"{value}, proved to be the worst case."
    return f"{value}, not proved to be the worst case, which leaves at least {least}."


def _certificate(findings: Findings, selection: Selection) -> str:
    if selection.upper_bound is None or selection.certified_ratio is None:
        return "None was computed."
    is_limited = findings.options.get("include") or findings.options.get("exclude")
    rivals = f"No {'allowed ' if is_limited else ''}choice of {_items(len(selection.indices))}"
    bound = f"{rivals} keeps more than {format_value(selection.upper_bound)}"
    if selection.certified_ratio == 1:
        return f"{bound}, so this one is the best possible."
    share = format_share(selection.certified_ratio)
    return f"{bound}, so this one keeps at least {share} of the best possible."


def _fresh(sample: FreshSample) -> str:
    return (
        f"On fresh samples the value is {sample.value:,.2f} (standard error "
        f"{sample.standard_error:,.2f}), and the same loss leaves {sample.robust_value:,.2f} "
        f"(standard error {sample.robust_standard_error:,.2f})."
    )
