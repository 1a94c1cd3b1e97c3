"""What a fine-tuning run can learn from: the rows of manifests, and the corrections of a DEST."""

import hashlib
import logging
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from asr.errors import InputError
from asr.language.writing import spaces_before
from asr.records import Segment
from asr.training.finetune.phrases import (
    LONGEST_S,
    Phrase,
    count_units,
    partly_checked,
    spoken_text,
    timed_phrase,
)
from jobs.analysis.stored import open_results, stored_recordings
from jobs.planning.manifest import ManifestRow, is_manifest
from jobs.results.corrected import CorrectedSegment, is_within
from jobs.training.reading import Handling, read_rows

logger = logging.getLogger(__name__)

_MARGIN_S = 0.25


class Supervision(NamedTuple):
    """What is said in one recording: an untimed `text`, or `phrases` with times in `version` of its audio."""

    origin: str
    uri: str
    language: str | None
    text: str = ""
    phrases: tuple[Phrase, ...] = ()
    version: str | None = None
    handling: Handling = Handling()
    teacher: str | None = None
    """The model whose words stand in for a transcript."""

    @property
    def key(self) -> tuple[object, ...]:
        """All that decides its clips. A finished model's folder holds a digest of these."""
        return (
            self.uri,
            self.language,
            spoken_text(self.text),
            self.phrases,
            self.version,
            *self.handling[:2],
            self.teacher,
        )


def read_supervisions(
    sources: Sequence[str], teacher: str | None = None
) -> tuple[list[Supervision], list[str]]:
    """One for each recording, in a fixed random order, and a message for each row without a transcript.

    Of a recording that several sources have, the last counts, so that none is both trained and tested on.
    A `teacher` gets the recordings that no source has a transcript or a correction of.
    """
    found: dict[str, Supervision] = {}
    faults = []
    for source in sources:
        for each in _rows(source, teacher) if is_manifest(source) else _corrected(source, teacher):
            if each.phrases or count_units(spoken_text(each.text)):
                found[each.uri] = each
            elif teacher:
                found.setdefault(each.uri, each._replace(teacher=teacher))
            else:
                faults.append(f"{each.origin}: the transcript is empty")

    def rank(each: Supervision) -> bytes:
        return hashlib.sha256(each.uri.rpartition("/")[2].encode(errors="replace")).digest()

    return sorted(found.values(), key=rank), faults


def has_transcripts(source: str) -> bool:
    """Whether it is a manifest with a `text` column, or a DEST with corrections."""
    if is_manifest(source):
        return any(row.text is not None for row in read_rows(source))
    with open_results(source) as results:
        return bool(results.execute("SELECT 1 FROM corrections LIMIT 1").fetchall())


def _rows(manifest: str, teacher: str | None) -> list[Supervision]:
    """Rows that name the same recording are the parts of its transcript, in order."""
    rows = read_rows(manifest)
    if not teacher and all(row.text is None for row in rows):
        raise InputError(f"{manifest}: no transcripts. Fine-tuning needs a `text` column, or --teacher.")
    by_uri: dict[str, list[ManifestRow]] = {}
    for row in rows:
        by_uri.setdefault(row.uri, []).append(row)
    return [
        Supervision(
            f"{manifest}, line {own[0].line}",
            uri,
            own[0].language,
            "\n".join(text for text, _ in groupby(row.text or "" for row in own)),
        )
        for uri, own in by_uri.items()
    ]


def _corrected(dest: str, teacher: str | None) -> Iterator[Supervision]:
    with open_results(dest) as results:
        uris = [uri for (uri,) in results.execute("SELECT DISTINCT uri FROM corrections").fetchall()]
        if teacher:
            # A teacher would hear what was redacted.
            query = "SELECT uri, requested_language FROM recordings WHERE status = 'ok' AND silenced IS NULL"
            rows = results.execute(query)
            yield from (Supervision(dest, uri, language) for uri, language in rows.fetchall())
        elif not uris:
            raise InputError(f"{dest} holds no corrections: `rehear review {dest}` makes them")
    found = []
    for row, transcript in stored_recordings(dest, uris, corrected=True):
        uri, language, around = row["uri"], row["language"], transcript.segments
        if not language:
            logger.warning("%s: its corrections are left out, as its language is not known", uri)
            continue
        phrases = [_phrase(each, around, language) for each in around if isinstance(each, CorrectedSegment)]
        for span in row["silenced"] or ():
            phrases = [
                each for each in phrases if each.end_s <= span["start_s"] or span["end_s"] <= each.start_s
            ]
        if row["silenced"] and not phrases:
            continue
        version = row["file_version"] or row["source_version"]
        handling = Handling.of(row["recipe"], row["warnings"], row["channel_handling"])
        found.append(Supervision(dest, uri, language, "", tuple(phrases), version, handling))
    yield from sorted(found, key=lambda each: each.uri)


def _phrase(segment: CorrectedSegment, around: Sequence[Segment], language: str) -> Phrase:
    """With some of the pause on either side, as segment times are tight.

    A segment that was checked in part is taken whole, since word times are too rough to cut speech at.
    """
    start_s, end_s = segment.start_s, segment.end_s
    before_s = after_s = min(_MARGIN_S, max(LONGEST_S - (end_s - start_s), 0) / 4)
    for other in (each for each in around if each.channel == segment.channel):
        if other.start_s < start_s:
            before_s = min(before_s, max(start_s - other.end_s, 0) / 2)
        if other.end_s > end_s:
            after_s = min(after_s, max(other.start_s - end_s, 0) / 2)
    span = max(start_s - before_s, 0), end_s + after_s
    phrase = timed_phrase(*span, segment.text, segment.language or language, segment.channel)
    if (checked := segment.checked) is None:
        return phrase
    spaces = spaces_before([word.word for word in segment.words], segment.text)
    runs = groupby(zip(spaces, segment.words, strict=False), lambda pair: is_within(pair[1], checked))
    parts = (("".join(space + word.word for space, word in run), is_checked) for is_checked, run in runs)
    return partly_checked(phrase, parts)
