"""Writing files so that a kill, a power cut or a full disk leaves the old one or the new, never half of one."""

import errno
import json
import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from simulators.errors import InputError

FORMAT = 1
DRAFT = ".draft"
SPOOL = "influx-spool"


def write_whole(path: Path, content: bytes | memoryview, forced: bool = True) -> None:
    """Write a file under another name, then rename it. Unless `forced` to the disk, a power cut can leave it empty."""
    # Parquet readers pass over a name that begins with a dot.
    draft = path.with_name(f".{path.name}{DRAFT}")
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(content)
        if forced:
            _force(draft)
        draft.replace(path)
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


def force(paths: Iterable[Path]) -> None:
    """Wait until these files and folders are on the disk."""
    for path in paths:
        _force(path)


def _force(path: Path) -> None:
    is_windows = sys.platform == "win32"
    if is_windows and path.is_dir():
        return
    handle = os.open(path, os.O_WRONLY if is_windows else os.O_RDONLY)
    try:
        os.fsync(handle)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems cannot
            raise
    finally:
        os.close(handle)


def read_object(path: Path) -> dict[str, Any] | None:
    """The JSON object in a file, or None if there is no such file or it holds anything else."""
    try:
        found = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError, ValueError, RecursionError):
        return None
    return found if isinstance(found, dict) else None


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Make the folder, and keep other runs out of it. The lock ends with the process, however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{folder} is a file, or lies under one. Give a folder to write into.") from None
    except PermissionError:
        raise InputError(f"{folder} cannot be made: permission denied. Choose another folder.") from None
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):  # some network file systems have no locks
            try:
                fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"another run is writing to {folder}. Stop it, or choose another folder.") from None
        yield
    finally:
        os.close(handle)
