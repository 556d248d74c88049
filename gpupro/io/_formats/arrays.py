"""Arrays from NumPy, SciPy, PyTorch, MATLAB and other files of arrays, and from photos."""

import io
import math
import pickle
import re
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy import sparse

from gpupro.core.display import counted, listed
from gpupro.core.errors import InputError
from gpupro.core.progress import progress
from gpupro.io._catalog import Options
from gpupro.io._results import Array, miscount
from gpupro.io._shards import files_in, is_photo
from gpupro.io._source import BYTES_PER_ITEM, Source, choose_key, parsing, require_memory
from gpupro.io._tables.cells import as_labels

# An entry of a sparse matrix takes this much while it is mirrored and sorted.
_BYTES_PER_ENTRY = 64
# A mapped array is checked so many values at a time, to keep the temporaries small.
_BLOCK = 2**22
_NODE_COUNTS = ("num_nodes", "n_nodes", "number_of_nodes")
_VECS_TYPES = {"fvecs": "<f4", "ivecs": "<i4", "bvecs": "u1"}

# The paper's images have this many pixels a side.
_PHOTO_SIDE = 32

# JPEG decodes much faster at a fraction of its size, and this many times the side keeps detail.
_DRAFT_FACTOR = 4
# For fewer pixels, asking how much memory is free takes longer than it is worth.
_MANY_PIXELS = 2**22

# Pillow picks a decoder by content, and some of its others start outside programs.
_PHOTO_FORMATS = ("JPEG", "PNG", "GIF", "BMP", "TIFF", "WEBP", "AVIF", "PPM")


def _npy_header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    is_old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _check_npy(name: str, file: IO[bytes], size: int) -> None:
    shape, dtype = _npy_header(file)
    if dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which can run code and are never loaded: "
            "save an array of numbers or of strings"
        )
    if file.tell() + math.prod(shape) * dtype.itemsize > size:
        raise InputError(f"{name} is cut short: it is too small for its shape, {shape}")
    file.seek(0)


def read_npy(source: Source, options: Options) -> Array:
    with source.open() as file:
        _check_npy(source.name, file, source.size)
        if isinstance(source.content, Path):
            return Array(np.load(source.content, mmap_mode="r", allow_pickle=False))
        return Array(np.load(file, allow_pickle=False))


def read_npz(source: Source, options: Options) -> Array:
    with source.open() as file, zipfile.ZipFile(file) as archive:
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        if {"format", "shape", "data"} <= members.keys():
            size = sum(info.file_size for info in members.values())
            require_memory(4 * size, f"{source.name}: its matrix")
            file.seek(0)
            return Array(sparse.load_npz(file))

        def load(key: str) -> np.ndarray:
            size = members[key].file_size
            require_memory(size, f"{source.name}: the array {key!r}")
            with archive.open(members[key]) as member:
                _check_npy(f"{source.name} ({key})", member, size)
                return np.lib.format.read_array(member, allow_pickle=False)

        shapes = {key: _npy_header(archive.open(info))[0] for key, info in members.items()}
        return _choose(source.name, shapes, load, options)


def read_matlab(source: Source, options: Options) -> Array:
    from scipy.io import loadmat, whosmat

    with source.open() as file:
        found = [item for item in whosmat(file) if item[2] not in ("struct", "function", "object")]
        shapes = {key: shape for key, shape, _ in found}
        sparse_keys = {key for key, _, kind in found if kind in ("sparse", "logical")}

        def load(key: str) -> Any:
            size = source.size if key in sparse_keys else 8 * math.prod(shapes[key])
            require_memory(size, f"{source.name}: the array {key!r}")
            return loadmat(file, variable_names=[key])[key]

        return _choose(source.name, shapes, load, options)


def read_torch(source: Source, options: Options) -> Array:
    import torch

    try:
        with source.open() as file:
            stored = torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        raise InputError(
            f"{source.name} holds Python objects other than tensors, which can run code and are "
            "never loaded: save a tensor, or a dict of tensors"
        ) from None
    return _of_tensors(source.name, stored, options)


def read_safetensors(source: Source, options: Options) -> Array:
    from safetensors.torch import load, load_file

    content = source.content  # a file on disk is mapped, not read
    stored = load_file(content) if isinstance(content, Path) else load(content)
    return _of_tensors(source.name, stored, options)


def _of_tensors(name: str, stored: Any, options: Options) -> Array:
    import torch

    if isinstance(stored, list | tuple):
        stored = {str(index): item for index, item in enumerate(stored)}
    items = stored if isinstance(stored, Mapping) else {"": stored}
    items = {k: [v] if k in _NODE_COUNTS and isinstance(v, int) else v for k, v in items.items()}
    items = {str(key): v for key, v in items.items() if isinstance(v, torch.Tensor | list)}

    def load(key: str) -> Any:
        tensor = items[key]
        if isinstance(tensor, list):
            return np.array(tensor)
        is_in_numpy = tensor.dtype in (torch.half, torch.float, torch.double)
        if tensor.is_floating_point() and not is_in_numpy:
            require_memory(4 * tensor.numel(), f"{name}: its tensor")
            tensor = tensor.float()  # NumPy has no bfloat16
        if tensor.layout == torch.strided:
            if not tensor.is_contiguous():  # a view may repeat its values
                require_memory(tensor.nbytes, f"{name}: its tensor")
            return tensor.detach().numpy()
        entries = tensor.detach().to_sparse_coo().coalesce()
        indices = tuple(entries.indices().numpy())
        return sparse.coo_array((entries.values().double().numpy(), indices), tuple(tensor.shape))

    shapes = {key: (len(v),) if isinstance(v, list) else tuple(v.shape) for key, v in items.items()}
    return _choose(name, shapes, load, options)


def read_vecs(source: Source, options: Options) -> Array:
    """The files of nearest-neighbour benchmarks: each vector follows its length, an int32."""
    require_memory(2 * source.size, f"{source.name}: its vectors")
    raw, kind = np.frombuffer(source.read(), np.uint8), np.dtype(_VECS_TYPES[source.format])
    row_bytes = 4 + kind.itemsize * int.from_bytes(raw[:4].tobytes(), "little")
    rows = None if len(raw) % row_bytes else raw.reshape(-1, row_bytes)
    if rows is None or (rows[:, :4] != raw[:4]).any():
        raise InputError(
            f"{source.name} is cut short, or is not a .{source.format} file of equally long vectors"
        )
    return Array(np.array(rows[:, 4:]).view(kind))


def _choose(
    name: str, shapes: dict[str, tuple[int, ...]], load: Callable[[str], Any], options: Options
) -> Array:
    """The array named by ``key``, or else the only one with several rows and columns."""
    tables = [key for key, shape in shapes.items() if sum(size > 1 for size in shape) > 1]
    key = choose_key(name, "array", options.key, shapes, tables or list(shapes))
    array = Array(load(key), notes=[f"read the array {key!r}"] if key else [])
    label_key = options.label_column
    if isinstance(label_key, str) and label_key in shapes:
        cells = [str(np.squeeze(cell)).strip() for cell in load(label_key).ravel()]
        array.labels = as_labels(cells)
        if not len(set(array.labels)) == len(cells) == array.values.shape[0]:
            raise InputError(f"{name}: --label-column {label_key} must name each row just once")
        array.notes.append(f"labels from the array {label_key!r}")
    count_key = next((other for other in _NODE_COUNTS if other in shapes), None)
    if count_key and array.may_be_edges:
        array.node_count = int(load(count_key).item())
        array.notes.append(f"the number of nodes from {count_key!r}")
    used = (key, label_key, count_key if array.node_count else None)
    if rest := [other for other in shapes if other not in used]:
        array.notes.append(f"skipped {listed(map(repr, rest))}")
    return array


def read_matrix_market(source: Source, options: Options) -> Array:
    """SciPy reads it, but not the top of such files as Network Repository's ca-netscience.mtx."""
    from scipy.io import mmread

    name, text = source.name, source.read()
    top = re.match(rb"(?i)\s*%+ ?MatrixMarket(.*)\n((?:[ \t]*(?:%.*)?\n)*+)(.*)\n?", text)
    if top is None:
        raise InputError(
            f"{name}, line 1: no %%MatrixMarket banner; if this is an edge list, rename it to .txt"
        )
    banner, comments, sizes = top[1].lower(), top[2].splitlines(keepends=True), top[3]
    body = text[top.end() :]
    is_sparse = b"coordinate" in banner
    entries = len(re.findall(rb"(?m)^[ \t]*[^%\s]", body))
    # Some collections turn the size line into a comment.
    hidden = re.fullmatch(rb"%+\s*(\d+\s+\d+\s+\d+)\s*", comments[-1]) if comments else None
    if is_sparse and hidden and sizes.split()[2:] != [b"%d" % entries]:
        comments, sizes, body, entries = comments[:-1], hidden[1], text[top.start(3) :], entries + 1
    size_count = 3 if is_sparse else 2  # rows, columns, and the entries of a sparse matrix
    if len(sizes.split()) != size_count or not all(map(bytes.isdigit, sizes.split())):
        raise InputError(f"{name}, line {len(comments) + 2}: expected the size of the matrix")

    rows, columns, *stated = map(int, sizes.split())
    size = _BYTES_PER_ENTRY * stated[0] if stated else 8 * rows * columns
    require_memory(size + BYTES_PER_ITEM * rows, f"{name}: a matrix of size {sizes.decode()}")
    if stated and stated[0] != entries:
        raise miscount(name, "entries", stated[0], entries, "the size line")
    mended = b"".join([b"%%MatrixMarket", banner, b"\n", *comments, sizes, b"\n", body])
    values = mmread(io.BytesIO(mended))
    symmetric = None if b"skew" in banner else b"general" not in banner
    return Array(values, list(range(1, rows + 1)), symmetric)


def check_array(name: str, array: Array) -> None:
    """Refuse what is not finite real numbers, and make the rest safe to compute with."""
    values, faulty = array.values, np.empty(0, int)
    if values.dtype.kind not in "biuf":
        raise InputError(f"{name} holds {values.dtype} values, not real numbers")
    if values.ndim == 0 or 0 in values.shape:
        raise InputError(f"{name} has no items: its shape is {values.shape}")
    if sparse.issparse(values):
        rows, columns = values.shape
        require_memory(BYTES_PER_ITEM * rows + columns, f"{name}: a {rows:,} x {columns:,} matrix")
        if hasattr(values, "check_format"):
            values.check_format(full_check=True)  # SciPy's compiled code trusts the indices
        array.values = values = sparse.coo_array(values)
        faulty = values.row[~np.isfinite(values.data)]
    elif values.dtype.kind == "f":
        blocks = np.array_split(values, min(len(values), 1 + values.size // _BLOCK))
        finite = [np.isfinite(block).reshape(len(block), -1).all(axis=1) for block in blocks]
        faulty = np.flatnonzero(~np.concatenate(finite))
    for row in faulty[:1]:
        raise InputError(f"{name}, row {row + 1} (counted from 1): a value is missing or infinite")
    if not values.dtype.isnative:
        array.values = values.astype(values.dtype.newbyteorder("="))


def read_photos(source: Source, options: Options) -> Array:
    """Pixels of shape [photos, size, size, 3], labelled by their paths within the folder."""
    from PIL import Image

    folder, size = Path(str(source.content)), options.image_size or _PHOTO_SIDE
    files = files_in(folder)
    names = [name for name in files if is_photo(name)]
    others = sorted(set(files) - set(names))
    if not names:
        raise InputError(f"{folder} has no JPEG, PNG or other known photos: drop --format photos")
    require_memory(3 * size**2 * len(names), f"{folder}: its photos at --image-size {size}")

    Image.init()
    formats = [name for name in _PHOTO_FORMATS if name in Image.OPEN]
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
    from PIL import Image, ImageOps

    with parsing(str(path), "an image"), Image.open(path, formats=formats) as opened:
        opened.draft(None, (_DRAFT_FACTOR * size, _DRAFT_FACTOR * size))
        if opened.width * opened.height > _MANY_PIXELS:
            require_memory(16 * opened.width * opened.height, f"{path}: its pixels")
        ImageOps.exif_transpose(opened, in_place=True)
        image: Image.Image = opened
        if image.mode.startswith(("I", "F")):  # Pillow would clip deep grey at 255, not scale it
            grey = np.nan_to_num(np.asarray(image, dtype=np.float32))
            white = max(1.0 if image.mode == "F" else 65535.0, float(grey.max()))
            image = Image.fromarray((grey.clip(0) * (255 / white)).round().astype(np.uint8))
        if image.has_transparency_data:
            paper = Image.new("RGBA", image.size, "white")
            image = Image.alpha_composite(paper, image.convert("RGBA"))
        return np.asarray(image.convert("RGB").resize((size, size), Image.Resampling.BICUBIC))
