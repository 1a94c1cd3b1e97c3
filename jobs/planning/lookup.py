"""Asks storage about many uris."""

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from typing import Any

from jobs.planning.scratch import batches
from jobs.storage import is_s3, store_for
from jobs.storage.excerpts import file_of
from jobs.storage.store import StoredFile

_REQUESTS_AT_ONCE = 8


def with_files(rows: Iterable[Any]) -> Iterator[tuple[Any, StoredFile | None]]:
    """Pairs rows that are sorted by their first column, a uri, with what is stored there.

    An object that a listing leaves out is asked for by name, so None rests on the store's own word.
    """
    for batch in batches(rows):
        for in_s3, group in groupby(batch, lambda row: is_s3(row[0])):
            alike = [(row, file_of(row[0])) for row in group]
            uris = sorted({uri for _, uri in alike})
            store = store_for(uris[0])
            files = dict(zip(uris, store.stat_sorted(uris), strict=True))
            if in_s3 and (unlisted := [uri for uri in uris if files[uri] is None]):
                with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as executor:
                    files.update(zip(unlisted, executor.map(store.stat, unlisted), strict=True))
            for row, uri in alike:
                file = files[uri]
                yield row, file if file is None or uri == row[0] else file._replace(uri=row[0])
