"""Short text and HTML for results and objectives."""

import math
import re
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

_SHOWN = 8
_DIGITS = 7
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def visible(label: object) -> str:
    r"""As text, with the characters spelled out that a font cannot draw or XML cannot hold.

    >>> print(visible("Köln\x01"))
    Köln\x01
    """
    return _CONTROLS.sub(lambda found: found[0].encode("unicode_escape").decode(), str(label))


def format_value(value: float) -> str:
    """Whole numbers in full, and others to seven digits."""
    is_whole = value == round(value) or abs(value) >= 1e6
    return f"{value:,.0f}" if is_whole and abs(value) < 1e15 else f"{value:,.7g}"


def rounded(value: float) -> float:
    """The number that `format_value` shows."""
    if not math.isfinite(value):
        return value
    return round(value, 0) if abs(value) >= 10 ** (_DIGITS - 1) else float(f"{value:.{_DIGITS}g}")


def format_share(share: float) -> str:
    """A percentage, rounded down so that it never claims more than was proved."""
    return f"{int(share * 1000 + 1e-9) / 10:.1f}%"


def format_excess(excess: float) -> str:
    """A percentage, rounded up so that it never claims more than was proved."""
    return f"{max(1, math.ceil(excess * 1000 - 1e-9)) / 10:,.1f}%"


def format_labels(labels: Sequence[Any]) -> str:
    shown = ", ".join(repr(label) for label in labels[:_SHOWN])
    return f"[{shown}, ...]" if len(labels) > _SHOWN else f"[{shown}]"


class Summarized:
    """Prints as one line in a terminal, and as a small table in Jupyter."""

    def _summary(self) -> Mapping[str, str]:
        raise NotImplementedError

    def __repr__(self) -> str:
        facts = "; ".join(f"{name}: {text}" for name, text in self._summary().items())
        return visible(f"{type(self).__name__}({facts})")

    def _repr_html_(self) -> str:
        cell = 'style="text-align: left"'
        rows = "".join(
            f"<tr><th {cell}>{escape(name)}</th><td {cell}>{escape(visible(text))}</td></tr>"
            for name, text in self._summary().items()
        )
        # The classes keep MathJax from reading a label's dollar signs as a formula.
        table = '<table class="tex2jax_ignore mathjax_ignore">'
        return f"{table}<caption>{escape(type(self).__name__)}</caption>{rows}</table>"
