"""Find a data set's files, or fetch them so that a failure leaves nothing behind."""

import os
import shutil
import tarfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any, TypeVar

from gpupro._errors import InputError
from gpupro._progress import progress

_Data = TypeVar("_Data")

_TIMEOUT_SECONDS = 30


@dataclass(frozen=True)
class Download:
    """`files` are paths within a data folder, and within the download if that is an archive."""

    url: str
    files: tuple[str, ...]
    sha256: str | None = None

    @property
    def is_archive(self) -> bool:
        return self.url.endswith(".tar.gz")


def obtain(download: Download, files: tuple[str, ...], read: Callable[..., _Data]) -> _Data:
    """`read(*paths)` of some of the download's `files`. It raises InputError on wrong content."""
    for folder in _folders():
        paths = [folder / file for file in files]
        if all(path.is_file() for path in paths):
            try:
                return read(*paths)
            except InputError as error:
                cure = _cure(download, files, folder)
                raise InputError(f"the copy in {folder} is unusable ({error}). {cure}") from None
    folders = list(_folders())
    cache = folders[-1]
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=cache, prefix="partial-") as name:
            staging = Path(name)
            _fetch(download, staging)
            data = read(*(staging / file for file in files))
            for file in download.files:
                (cache / file).parent.mkdir(exist_ok=True)
                (staging / file).replace(cache / file)
    except (OSError, EOFError, tarfile.TarError, InputError) as error:
        cure = _cure(download, files, folders[0])
        raise InputError(f"the download failed ({error}). {cure}") from error
    return data


def _folders() -> Iterator[Path]:
    """The user's own folder, if there is one, and then the cache."""
    if own := os.environ.get("GPUPRO_DATA"):
        yield Path(own).expanduser()
    import platformdirs  # only now, so that data at hand can be read without it

    yield platformdirs.user_cache_path("gpupro")


def _fetch(download: Download, folder: Path) -> None:
    import pooch  # only now: in a notebook without widgets, importing it prints a warning

    path = folder / download.url.rpartition("/")[2]
    with progress(f"downloading {path.name}") as advance, ExitStack() as responses:

        def close_later(response: Any, **options: Any) -> None:
            responses.enter_context(response)  # pooch leaves it open after an error

        bar = SimpleNamespace(update=advance, reset=lambda: None, close=lambda: None)
        downloader = pooch.HTTPDownloader(
            bar, chunk_size=1 << 16, timeout=_TIMEOUT_SECONDS, hooks={"response": close_later}
        )
        downloader(download.url, str(path), None)
    if download.sha256 not in (None, found := pooch.file_hash(str(path))):
        raise InputError(f"its SHA-256 sum is {found}, not {download.sha256}")
    if download.is_archive:
        _unpack(path, download.files, folder)


def _unpack(path: Path, files: tuple[str, ...], folder: Path) -> None:
    """Only the named files, so that the archive has no say in where anything lands."""
    with tarfile.open(path) as archive:
        for member in archive:
            if member.name in files and member.isfile() and (source := archive.extractfile(member)):
                (folder / member.name).parent.mkdir(exist_ok=True)
                with (folder / member.name).open("wb") as target:
                    shutil.copyfileobj(source, target)
    if missing := [file for file in files if not (folder / file).is_file()]:
        raise InputError(f"the archive has no {missing[0]}")


def _cure(download: Download, files: tuple[str, ...], folder: Path) -> str:
    action = f"unpack it in {folder} to give" if download.is_archive else "save it as"
    return (
        f"Get {download.url} and {action} {folder / files[0]}, "
        "or set GPUPRO_DATA to a folder that has it"
    )
