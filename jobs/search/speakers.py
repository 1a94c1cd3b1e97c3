"""Keeps the hits that certain speakers said."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from asr.language.text import fold


class SpeakerFilter:
    """`segments` are a part's. Names match in any letter case."""

    def __init__(self, segments: pa.Table, speakers: Collection[str]) -> None:
        wanted = {fold(name.strip()) for name in speakers}
        names = [name for name in segments["speaker"].unique().to_pylist() if name and fold(name) in wanted]
        self._spans = defaultdict(list)
        for row in segments.filter(pc.is_in(segments["speaker"], pa.array(names, pa.string()))).to_pylist():
            self._spans[row["uri"], row["channel"]].append((row["start_s"], row["end_s"]))

    def __bool__(self) -> bool:
        return bool(self._spans)

    def kept(self, hits: pa.Table) -> pa.Table:
        """Those whose middle lies in one of the speakers' segments."""

        def is_theirs(hit: dict[str, Any]) -> bool:
            middle_s = (hit["start_s"] + hit["end_s"]) / 2
            return any(
                start <= middle_s <= end for start, end in self._spans.get((hit["uri"], hit["channel"]), ())
            )

        return hits.filter(pa.array(map(is_theirs, hits.to_pylist()), pa.bool_()))
