"""Numbers and labels as short text, and the base of objects that show themselves."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import ROUND_HALF_EVEN, Decimal
from html import escape
from typing import Any

BRIEF_DIGITS = 4  # So many are enough for a figure that is only read.
NO_MATH = "tex2jax_ignore mathjax_ignore"  # Jupyter would read a label's $ signs as a formula.
_DIGITS = 7  # So many are what float32 data can hold.
_SHOWN = 8  # So many labels fit in a line.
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


def format_brief(value: float, digits: int = BRIEF_DIGITS, rounding: str = ROUND_HALF_EVEN) -> str:
    """To a few digits, or to tenths under 1,000. One more digit is kept if that makes it exact.

    >>> [format_brief(value, 3) for value in (62.03946, 10.25, 264.7389, 2982.127, 0.012345, 7.0)]
    ['62.0', '10.25', '264.7', '2,982', '0.0123', '7']
    """
    if not math.isfinite(value):
        return str(value)
    number = Decimal(repr(float(rounded(value)))).normalize()
    if len(number.as_tuple().digits) <= digits + 1 or number == number.to_integral_value():
        return format_value(float(number))
    places = max(1 if abs(value) < 1000 else 0, digits - 1 - number.adjusted())
    brief = number.quantize(Decimal(1).scaleb(-places), rounding)
    return f"{brief:,f}" if places <= _DIGITS else format_value(float(brief))


def format_share(share: float) -> str:
    """A percentage, rounded down so that it never claims more than was proved."""
    return f"{int(share * 1000 + 1e-9) / 10:.1f}%"


def format_excess(excess: float) -> str:
    """A percentage, rounded up so that it never claims more than was proved."""
    return f"{max(1, math.ceil(excess * 1000 - 1e-9)) / 10:,.1f}%"


def format_labels(labels: Sequence[Any]) -> str:
    shown = ", ".join(repr(label) for label in labels[:_SHOWN])
    return f"[{shown}, ...]" if len(labels) > _SHOWN else f"[{shown}]"


def counted(count: int, noun: str) -> str:
    """Such as "1 edge" or "2,500 edges"."""
    plural = f"{noun}es" if noun.endswith("ss") else f"{noun}s"
    return f"{count:,} {noun if count == 1 else plural}"


def listed(names: Iterable[object], limit: int = 6) -> str:
    """Names between commas, cut short when there are many."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - limit:,} more" if len(words) > limit else ""
    return ", ".join(words[:limit]) + rest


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
        return f'<table class="{NO_MATH}"><caption>{type(self).__name__}</caption>{rows}</table>'
