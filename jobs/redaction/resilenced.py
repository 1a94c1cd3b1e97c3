"""The recordings in which a redo has redacted more, so that their former words must be cleared away.

_rehear/resilenced/<job's id>    only a version. It outlives a crash, and names no recording
"""

from jobs.results.dataset import Dataset
from jobs.storage import store_for


class Resilenced:
    """For the holder of the lease."""

    def __init__(self, dataset: Dataset) -> None:
        self._dataset, self._store = dataset, store_for(dataset.root)
        self._folder = f"{dataset.root}/_rehear/resilenced"
        self._uris: set[str] = set()

    def add(self, uri: str, job_id: str) -> None:
        """Before its new row is written."""
        if not self._uris:
            note = {f"{self._folder}/{job_id}": b'{"version": 1}'}
            self._store.write(note, f"{self._dataset.root}/_rehear/drafts")
        self._uris.add(uri)

    def homes(self) -> dict[str, int]:
        """Their parts, by uri. After a crash, all that have spans and were written by that job."""
        jobs, found = {uri.rpartition("/")[2] for uri in self._notes()}, {}
        for part, file in self._dataset.parts("recordings").items() if jobs else ():
            for row in self._dataset.read_columns(file, ["uri", "job_id", "silenced"]).to_pylist():
                if row["uri"] in self._uris if self._uris else row["job_id"] in jobs and row["silenced"]:
                    found[row["uri"]] = part
        return found

    def clear(self) -> None:
        self._store.delete(self._notes())
        self._uris.clear()

    def _notes(self) -> list[str]:
        return [file.uri for file in self._store.list(self._folder)]
