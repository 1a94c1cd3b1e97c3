"""The folder for what is costly to make and safe to delete."""

import errno
import logging
import os
import shutil
import stat
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

log = logging.getLogger(__name__)

_GENERATION = "v2"  # What release 0.2 left outside it may have been made from other weights than it names.


def cache_root() -> Path:
    """The cache folder, or one under TMPDIR if that cannot be written. Raises `OSError` if neither can."""
    root = _preferred_root()
    return root if _is_writable(root) else _substitute(root, tempfile.gettempdir())


def cached_folder(name: str, build: Callable[[Path], None]) -> Path:
    """Return the cache's folder `name`, which `build` fills once, however many processes ask together."""
    name = f"{_GENERATION}/{name}"
    if os.path.exists(folder := _preferred_root() / name):  # A read-only cache serves what it has.
        return folder
    from filelock import FileLock

    folder = cache_root() / name
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if not folder.exists():
            draft = Path(f"{folder}.draft")
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir()
            _build(draft, build)
            draft.rename(folder)
    return folder


def _build(draft: Path, build: Callable[[Path], None]) -> None:
    try:
        build(draft)
    except OSError as error:
        shutil.rmtree(draft, ignore_errors=True)
        if error.errno not in (None, errno.ENOSPC, errno.EDQUOT):  # NumPy's short write has no number.
            raise
        cause = f"cannot fill the cache (REHEAR_CACHE), whose disk may be full ({error})"
        raise OSError(error.errno or errno.ENOSPC, cause, str(draft.parent)) from error


def _preferred_root() -> Path:
    if explicit := os.environ.get("REHEAR_CACHE"):
        return Path(explicit)
    home = os.path.expanduser("~")
    home = home if os.path.isabs(home) else "/"  # A container's user may have none.
    return Path(os.environ.get("XDG_CACHE_HOME") or Path(home, ".cache")) / "rehear"


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.path.isdir(folder) and os.access(folder, os.W_OK | os.X_OK)


@cache
def _substitute(root: Path, temp_root: str) -> Path:
    folder = Path(temp_root, f"rehear-cache-{os.getuid()}")
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        # The cache holds machine code, so nobody else may have made the folder or be able to write to it.
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.getuid() and not found.st_mode & 0o022:
            log.warning("Cannot write to %s, so %s is the cache. REHEAR_CACHE chooses another.", root, folder)
            return folder
    raise OSError(f"cannot keep a cache in {root} or {folder}: set REHEAR_CACHE to a folder of your own")
