"""Patterns over files and objects: `*` stays within a folder, and `**` crosses any number."""

import fnmatch
import glob
import os
from collections.abc import Callable, Iterator, Sequence

from jobs.storage import is_s3, store_for
from jobs.storage.local import local_uri
from jobs.storage.store import StoredFile


def matching_files(pattern: str, fixed: str, on_error: Callable[[OSError], None]) -> Iterator[StoredFile]:
    """`fixed` is the pattern up to its first wildcard. A matching folder counts whole."""
    store, steps = store_for(pattern), pattern.split("/")
    if is_s3(pattern):
        from jobs.storage.s3 import S3Store

        assert isinstance(store, S3Store)
        files = store.list_prefix(fixed)
        yield from (file for file in files if _is_match(steps, file.uri.split("/"), hides_dots=False))
        return
    # Python's own `**` would follow a loop of links, and find each recording again at every turn.
    depth = steps.index("**") if "**" in steps else len(steps)
    for path in glob.iglob("/".join(steps[:depth]) or "/"):
        try:
            file = store.stat(path)
            is_file = file and (file.version or not os.path.islink(path))
            for found in [file] if file and is_file else store.list(path, on_error):
                names = found.uri.removeprefix(local_uri(path)).split("/")
                if _is_match(steps[depth:], [name for name in names if name], hides_dots=True):
                    yield found
        except OSError as error:
            on_error(error)


def _is_match(steps: Sequence[str], names: Sequence[str], hides_dots: bool) -> bool:
    """With `hides_dots`, no wildcard matches the dot that starts a name, as in a shell."""
    if not steps or not names:
        return not steps
    is_hidden = hides_dots and names[0].startswith(".") and not steps[0].startswith(".")
    if steps[0] == "**":
        return _is_match(steps[1:], names, hides_dots) or (
            not is_hidden and _is_match(steps, names[1:], hides_dots)
        )
    is_alike = not is_hidden and fnmatch.fnmatchcase(names[0], steps[0])
    return is_alike and _is_match(steps[1:], names[1:], hides_dots)
