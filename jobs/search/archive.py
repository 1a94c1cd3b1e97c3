"""One pass over DEST for any number of terms."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from asr.keywords.finder import Finder
from asr.keywords.odds import best_hits
from asr.keywords.terms import Term
from jobs.results.no_pandas import keep_arrow_from_importing_pandas
from jobs.search.parts import read_parts
from jobs.search.timeline import Timeline

_MOST_WORDS = 500_000  # Then the vocabulary starts afresh, or numbers and misspellings would fill the memory.


def search_archive(
    dest: str, terms: Sequence[Term], threshold: float, *, by_sound: bool = True
) -> Iterator[pa.Table]:
    """The hits of each part that has any, by term, recording and time."""
    keep_arrow_from_importing_pandas()
    finder = Finder(terms, by_sound=by_sound)
    for part in read_parts(dest):
        if not len(part.words):
            continue
        if len(finder.vocabulary) > _MOST_WORDS:
            finder = Finder(terms, by_sound=by_sound)
        timeline = Timeline(part, finder.vocabulary)
        found = (
            best_hits(each, threshold) for each in finder.candidates(timeline.graph, timeline.transcribed)
        )
        pairs = zip(terms, found, strict=True)
        if tables := [timeline.rows(term.text, hits) for term, hits in pairs if len(hits.scores)]:
            yield pa.concat_tables(tables)
