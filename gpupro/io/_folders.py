"""Find what a folder or a pattern stands for: photos, or the shards of one set of vectors."""

import glob
import os
import re
from pathlib import Path

from gpupro._errors import InputError
from gpupro.io._results import listed

_PHOTOS = {".jpg", ".jpeg", ".jfif", ".png", ".gif", ".bmp", ".tif", ".tiff", ".webp", ".avif"}
_PHOTOS |= {".ppm", ".pgm", ".pbm"}
_MOST_BESIDE_A_PHOTO = 3  # files that could be shards
_SHARDS = {  # by the name of their format
    "parquet": re.compile(r"(?i).*\.(parquet|parq|pq)"),
    "json": re.compile(r"(?i).*\.(jsonl|ndjson)(\.(gz|bz2|xz))?|.*\.json\.gz"),
    "npy": re.compile(r"(?i).*\.npy"),
}


def files_in(folder: Path) -> list[str]:
    """The paths within the folder and its subfolders, in alphabetical order."""

    def refuse(error: OSError) -> None:
        raise InputError(f"cannot read {error.filename}: {error.strerror}")

    walk = os.walk(folder, onerror=refuse)
    paths = (Path(parent, name) for parent, _, names in walk for name in names)
    return sorted(path.relative_to(folder).as_posix() for path in paths)


def is_photo(name: str) -> bool:
    return not _is_hidden(name, (".", "__MACOSX")) and Path(name).suffix.lower() in _PHOTOS


def shard_paths(given: object, file_format: str | None) -> list[Path]:
    """The shards of a folder or a pattern, in natural order. None for one file, or for photos."""
    if not isinstance(given, str | os.PathLike) or given in ("", "-"):
        return []
    name = os.path.expanduser(given)  # noqa: PTH111  (Path.expanduser fails on "~draft.csv")
    if os.path.isdir(name):  # noqa: PTH112  (Path.is_dir fails on a name that is too long)
        return _shards_in(Path(name), file_format)
    if os.path.lexists(name) or not any(mark in name for mark in "*?["):
        return []
    names = glob.glob(name, recursive=True)  # noqa: PTH207  (Path takes no absolute pattern)
    paths = [path for path in map(Path, sorted(names, key=_natural_order)) if path.is_file()]
    if not paths:
        raise InputError(f"cannot read {given}: no file has that name, or fits it as a pattern")
    return paths


def _shards_in(folder: Path, file_format: str | None) -> list[Path]:
    files = files_in(folder)
    if file_format == "photos" or (file_format is None and _are_photos(files)):
        return []
    if file_format is not None and file_format not in _SHARDS:
        raise InputError(
            f"{folder}: a folder has --format photos, {', '.join(_SHARDS)}. For other files, "
            f"give a pattern in quotes, such as '{folder}/*.csv'"
        )
    # Spark and its like keep their own records under names such as _SUCCESS and _temporary.
    visible = [name for name in files if not _is_hidden(name, (".", "_"))]
    kinds = [file_format] if file_format else list(_SHARDS)
    found = {kind: list(filter(_SHARDS[kind].fullmatch, visible)) for kind in kinds}
    found = {kind: names for kind, names in found.items() if names}
    if len(found) > 1:
        raise InputError(
            f"{folder} has shards of several formats ({listed(n[0] for n in found.values())}): "
            f"choose with --format {' or '.join(found)}, or give a pattern in quotes"
        )
    if not found:
        maps = [name for name in files if name.lower().endswith(".shp")]
        cure = f"give {folder / maps[0]}" if maps else "give one file, or a pattern in quotes"
        raise InputError(
            f"{folder} is a folder with no JPEG, PNG or other known photos, and no Parquet, JSON "
            f"Lines or .npy shards{f', only {listed(files)}' if files else ''}: {cure}"
        )
    (names,) = found.values()
    return [folder / name for name in sorted(names, key=_natural_order)]


def _are_photos(files: list[str]) -> bool:
    """Photos may have a table or an array each beside them, and shards may have a figure."""
    photos = sum(map(is_photo, files))
    shards = sum(any(kind.fullmatch(name) for kind in _SHARDS.values()) for name in files)
    if shards == 0:
        return photos > 0
    return photos > 1 and _MOST_BESIDE_A_PHOTO * photos >= shards


def _is_hidden(name: str, starts: tuple[str, ...]) -> bool:
    return any(part.startswith(starts) for part in name.split("/"))


def _natural_order(name: str) -> tuple[list[int | str], str]:
    """part-2 comes before part-10."""
    pieces = re.split(r"([0-9]+)", name)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], name
