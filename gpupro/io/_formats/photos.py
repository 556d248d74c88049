"""A folder of photos to one small RGB image each."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageOps

from gpupro.core.errors import InputError
from gpupro.core.progress import progress
from gpupro.io._content import Array
from gpupro.io._guards import parsing, require_memory
from gpupro.io._options import Options
from gpupro.io._results import counted, listed
from gpupro.io._shards import files_in, is_photo
from gpupro.io._source import Source

DEFAULT_SIZE = 32

_DRAFT_FACTOR = 4  # JPEG decodes much faster at a fraction of its size, and this keeps the detail
_MANY_PIXELS = 2**22  # for fewer, asking how much memory is free takes longer than it is worth

# Pillow picks a decoder by content, and some of its others start outside programs.
_FORMATS = ("JPEG", "PNG", "GIF", "BMP", "TIFF", "WEBP", "AVIF", "PPM")


def read_photos(source: Source, options: Options) -> Array:
    """Pixels of shape [photos, size, size, 3], labelled by their paths within the folder."""
    folder, size = Path(str(source.content)), options.image_size or DEFAULT_SIZE
    files = files_in(folder)
    names = [name for name in files if is_photo(name)]
    others = sorted(set(files) - set(names))
    if not names:
        found = f", only {listed(others)}" if others else ""
        raise InputError(f"{folder} is a folder with no JPEG, PNG or other known photos{found}")
    require_memory(3 * size**2 * len(names), f"{folder}: its photos at --image-size {size}")

    Image.init()
    formats = [name for name in _FORMATS if name in Image.OPEN]
    pixels = np.empty((len(names), size, size, 3), dtype=np.uint8)
    with progress("Reading photos", len(names)) as advance:
        for index, name in enumerate(names):
            pixels[index] = _thumbnail(folder / name, size, formats)
            advance(1)
    notes = [f"photos scaled to {size} x {size} RGB"]
    if others:
        notes.append(f"skipped {counted(len(others), 'other file')} ({listed(others, 3)})")
    return Array(pixels, names, notes=notes)


def _thumbnail(path: Path, size: int, formats: list[str]) -> np.ndarray:
    with parsing(str(path), "an image"), Image.open(path, formats=formats) as image:
        draft_size = _DRAFT_FACTOR * size
        image.draft(None, (draft_size, draft_size))
        if image.width * image.height > _MANY_PIXELS:
            require_memory(16 * image.width * image.height, f"{path}: its pixels")
        ImageOps.exif_transpose(image, in_place=True)
        return np.asarray(_to_rgb(image).resize((size, size), Image.Resampling.BICUBIC))


def _to_rgb(image: Image.Image) -> Image.Image:
    if image.mode.startswith(("I", "F")):  # Pillow would clip deep grey at 255, not scale it
        grey = np.nan_to_num(np.asarray(image, dtype=np.float32))
        white = max(1.0 if image.mode == "F" else 65535.0, float(grey.max()))
        image = Image.fromarray((grey.clip(0) * (255 / white)).round().astype(np.uint8))
    if image.has_transparency_data:
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image.convert("RGBA"))
    return image.convert("RGB")
