"""Writing a file whole or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FileName = str | os.PathLike[str]


def located(name: FileName) -> Path:
    """Through links, so that writing to one does not replace it."""
    return Path(os.path.realpath(os.path.expanduser(name)))  # noqa: PTH111  (it fails on "~a.csv")


def write_whole(name: FileName, content: bytes, *, is_cache: bool = False) -> None:
    """If it fails, an earlier file is left as it was. A cache need not outlast a power cut."""
    if Path(name).exists() and not Path(name).is_file():  # A pipe or a device cannot be replaced.
        Path(name).write_bytes(content)
        return
    path = located(name)
    if path.exists() and not os.access(path, os.W_OK):  # A rename would not respect that.
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), os.fspath(name))
    with draft_of(name) as draft:
        with draft.open("wb") as file:
            if path.exists():
                shutil.copymode(path, draft)
            file.write(content)
            file.flush()
            if not is_cache:
                os.fsync(file.fileno())
        draft.replace(path)


@contextmanager
def draft_of(name: FileName) -> Iterator[Path]:
    """A new, empty file beside `name`, since only a rename within a folder is atomic."""
    draft = located(name).with_name(f".gpupro-{uuid.uuid4().hex}.tmp")
    try:
        draft.touch(exist_ok=False)
        try:
            yield draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        if error.errno is not None:
            error.filename = os.fspath(name)  # The draft's name would mean nothing to the user.
        raise
