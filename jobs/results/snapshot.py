"""DEST for a reader who takes it a part at a time."""

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from asr.errors import InputError
from jobs.results.dataset import Dataset
from jobs.results.schema import SCHEMAS
from jobs.storage.store import StoredFile

UNFOLDED = -1
"""The part that stands for what a running or crashed job has in its checkpoints."""


class Snapshot:
    """Parts hold whole recordings. `UNFOLDED` comes last, and its recordings are left out of the others."""

    def __init__(self, root: str, main_table: str = "recordings") -> None:
        """`parts` are those that `main_table` has."""
        self._dataset = Dataset(root)
        self._unfolded = self._dataset.unfolded()
        self._replaced = self._unfolded.replaced()
        self._files: dict[str, dict[int, StoredFile]] = {}
        if not self._listed(main_table):
            raise InputError(f"{root} holds no results: `rehear transcribe SOURCE --out {root}` makes them")
        self.parts = [*self._listed(main_table), UNFOLDED]

    def file(self, table: str, part: int) -> StoredFile | None:
        return self._listed(table).get(part)

    def read(
        self, table: str, part: int, columns: Sequence[str] | None = None, uris: Sequence[str] | None = None
    ) -> pa.Table:
        """All columns and recordings, unless some are named. `uri` must be among the columns."""
        columns = columns or SCHEMAS[table].names
        if part == UNFOLDED:
            rows = self._unfolded.tables[table].select(columns)
        elif file := self.file(table, part):
            rows = self._dataset.read_columns(file, columns)
            if len(self._replaced):
                rows = rows.filter(pc.invert(pc.is_in(rows["uri"], self._replaced)))
        else:
            rows = SCHEMAS[table].empty_table().select(columns)
        return rows if uris is None else rows.filter(pc.is_in(rows["uri"], pa.array(uris, pa.string())))

    def _listed(self, table: str) -> dict[int, StoredFile]:
        if table not in self._files:
            self._files[table] = self._dataset.parts(table)
        return self._files[table]
