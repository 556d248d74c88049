"""The chosen images as a grid."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle
from torch import Tensor

from gpupro.core.display import visible
from gpupro.core.errors import Indices, InputError
from gpupro.core.results import Attack, Selection
from gpupro.io import Vectors
from gpupro.reporting.plots.style import MUTED, axis_or_new, picks_of, set_title

_REMOVED = "#D55E00"
_CHANNELS = (1, 3, 4)
_GAP, _CAPTION = 0.12, 0.2  # in image widths
_MOST_CAPTIONS = 60
_LETTERS_AN_INCH = 16


def images(
    images: Any,
    selection: Selection | Indices,
    attack: Attack | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The selected images in the order chosen, with those that `attack` removes crossed out.

    A caption that is too long keeps its end, which for a path is the file's name.

    Args:
        images: Every item, as an array, a tensor, a list of either or a `gpupro.io.Vectors`. They
            are grey, have channels first or last, or are flat rows of square images (colour
            planes one after another, as in CIFAR).
        selection: The picks, as a `Selection` or as indices.
        attack: The loss to show. By default, the selection's own.
        ax: The matplotlib axis to draw on. By default, that of a new figure.

    >>> import gpupro, numpy as np
    >>> from matplotlib.figure import Figure
    >>> x = np.random.default_rng(0).random((20, 8, 8))
    >>> s = gpupro.select(gpupro.Exemplar(x, center="columns"), 4, 1)
    >>> gpupro.plots.images(x, s, ax=Figure().subplots()).get_title("left")
    '4 images, the worst 1 removed'
    """
    labels = None
    if isinstance(images, Vectors):
        labels = images.labels
        images = images.values.reshape(len(images.values), *images.image_shape or (-1,))
    pool = images if isinstance(images, Tensor | list | tuple) else np.asarray(images)
    picks = picks_of(selection, attack, len(pool), labels)
    if not (count := len(picks.items)):
        raise InputError("the selection is empty: there is no image to show")
    tiles = _displayable(_stacked([pool[item] for item in picks.items.tolist()]))
    columns = _columns(count)
    height, has_captions = tiles.shape[1] / tiles.shape[2], count <= _MOST_CAPTIONS
    caption_height = _CAPTION if has_captions else 0
    across, down = 1 + _GAP, height + _GAP + caption_height
    right, bottom = columns * across, math.ceil(count / columns) * down

    ax = axis_or_new(ax, (7.6, min(12, 0.5 + 7.4 * bottom / right)))
    letters = max(8, int(ax.bbox.width / ax.figure.dpi * _LETTERS_AN_INCH / columns))
    for place, (tile, label) in enumerate(zip(tiles, picks.labels, strict=True)):
        x, y = place % columns * across, place // columns * down
        ax.imshow(tile, extent=(x, x + 1, y + height, y), cmap="gray", vmin=0, vmax=1)
        if is_removed := picks.is_removed[place]:
            _cross_out(ax, x, y, height)
        if has_captions:
            text = _end_of(visible(label), letters)
            caption = ax.text(x + 0.5, y + height + 0.06, text, ha="center", va="top")
            caption.set(color=_REMOVED if is_removed else MUTED, fontsize=7, parse_math=False)
    ax.set(xlim=(-_GAP / 2, right - _GAP / 2), ylim=(bottom, -_GAP / 2))
    ax.set_axis_off()
    set_title(ax, picks.title("image"))
    return ax


def _end_of(text: str, letters: int) -> str:
    return text if len(text) <= letters else f"…{text[1 - letters :]}"


def _stacked(images: list[Any]) -> np.ndarray:
    """The images in one array on the host, from whichever device each is on."""
    arrays = [
        image.detach().cpu().double().numpy() if isinstance(image, Tensor) else np.asarray(image)
        for image in images
    ]
    if len(shapes := {array.shape for array in arrays}) > 1:
        raise InputError(f"the images have {len(shapes)} different shapes: scale them to one size")
    return np.stack(arrays)


def _columns(count: int) -> int:
    """The widest grid with the fewest empty places, from square to four times as wide."""
    widths = range(math.isqrt(4 * count), math.isqrt(count - 1), -1)
    return min(widths, key=lambda width: -count % width)


def _cross_out(ax: Axes, x: float, y: float, height: float) -> None:
    """A frame and a badge in the corner, which leave the image itself in view."""
    ax.add_patch(Rectangle((x, y), 1, height, fill=False, edgecolor=_REMOVED, linewidth=3))
    ax.plot(x + 0.85, y + 0.15, "X", color=_REMOVED, markersize=13, markeredgecolor="white")


def _displayable(chosen: np.ndarray) -> np.ndarray:
    """[images, height, width] or [images, height, width, channels], from 0 to 1."""
    tiles = _unflattened(chosen) if chosen.ndim == 2 else chosen
    if tiles.ndim == 4 and tiles.shape[3] not in _CHANNELS:
        tiles = np.moveaxis(tiles, 1, 3)
    if tiles.ndim != 3 and not (tiles.ndim == 4 and tiles.shape[3] in _CHANNELS):
        raise InputError(
            f"an item of shape {chosen.shape[1:]} is not an image: give [height, width], "
            "with 1, 3 or 4 channels first or last"
        )
    tiles = tiles.astype(np.float64)
    low, high = min(0.0, tiles.min()), max(1.0, tiles.max())
    is_bytes = low == 0 and 127 < high <= 255
    return (tiles - low) / (255 if is_bytes else high - low)


def _unflattened(rows: np.ndarray) -> np.ndarray:
    for channels in (1, 3):
        side = math.isqrt(rows.shape[1] // channels)
        if channels * side**2 == rows.shape[1]:
            return np.moveaxis(rows.reshape(-1, channels, side, side), 1, 3)
    raise InputError(
        f"rows of {rows.shape[1]:,} numbers are not square images: reshape them to "
        "[items, height, width] or [items, height, width, channels]"
    )
