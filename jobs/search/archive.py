"""One pass over DEST for any number of terms."""

from collections.abc import Iterator, Sequence

import pyarrow as pa

from asr.errors import InputError
from asr.keywords.finder import Finder
from asr.keywords.odds import best_hits
from asr.keywords.terms import Term
from jobs.results.no_pandas import keep_arrow_from_importing_pandas
from jobs.search.parts import read_parts
from jobs.search.speakers import SpeakerFilter
from jobs.search.timeline import Timeline

_MOST_WORDS = 500_000  # Then the vocabulary starts afresh, or numbers and misspellings would fill the memory.


def search_archive(
    dest: str, terms: Sequence[Term], threshold: float, *, by_sound: bool = True, speakers: Sequence[str] = ()
) -> Iterator[pa.Table]:
    """The hits of each part that has any, by term, recording and time. With `speakers`, only theirs."""
    keep_arrow_from_importing_pandas()
    finder = Finder(terms, by_sound=by_sound)
    is_heard = not speakers
    for part in read_parts(dest, with_speakers=bool(speakers)):
        theirs = SpeakerFilter(part.segments, speakers) if speakers else None
        if not len(part.words) or (speakers and not theirs):
            continue
        is_heard = True
        if len(finder.vocabulary) > _MOST_WORDS:
            finder = Finder(terms, by_sound=by_sound)
        timeline = Timeline(part, finder.vocabulary)
        found = (
            best_hits(each, threshold) for each in finder.candidates(timeline.graph, timeline.transcribed)
        )
        pairs = zip(terms, found, strict=True)
        if tables := [timeline.rows(term.text, hits) for term, hits in pairs if len(hits.scores)]:
            rows = theirs.kept(pa.concat_tables(tables)) if theirs else pa.concat_tables(tables)
            if len(rows):
                yield rows
    if not is_heard:
        raise InputError(
            f"{dest} has no speaker {' or '.join(speakers)}: `transcribe --speakers auto` finds them"
        )
