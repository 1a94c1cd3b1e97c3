"""Stores what an edited file changes in a recording's transcript as corrections."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

from asr.errors import InputError
from asr.records import Seconds, Segment
from asr.support.textfile import decode_text
from jobs.analysis.export.files import file_names
from jobs.results.corrected import CorrectedSegment
from jobs.results.corrections import Correction
from jobs.results.word_times import tokens
from jobs.review.archive import Archive, Reviewed
from jobs.review.checked import Span, checked_parts
from jobs.review.edited_files import SUBTITLE_EXTENSIONS, Line, parse_lines, without_speakers
from jobs.review.matching import match_lines
from jobs.storage import canonical, store_for
from jobs.storage.local import local_path

_EXTENSIONS = (*SUBTITLE_EXTENSIONS, ".txt")
_LARGEST_FILE_BYTES = 32 << 20
_LEAST_AGREEMENT, _TOKENS_TO_JUDGE = 0.25, 20
_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_PLAIN_SIGNS = str.maketrans({"‘": "'", "’": "'", "“": '"', "”": '"', "–": "-", "…": "..."})


def transcript_files(locations: Sequence[str]) -> list[str]:
    """Their uris, with each folder replaced by the subtitles and texts in it."""
    uris = []
    for uri in map(canonical, locations):
        inside = [file.uri for file in store_for(uri).list(uri) if file.uri.lower().endswith(_EXTENSIONS)]
        uris += sorted(inside) or [uri]
    return list(dict.fromkeys(uris))


class Importer:
    def __init__(self, dest: str, *, is_complete: bool) -> None:
        self._archive, self._is_complete = Archive(dest), is_complete
        uris = []
        for part, rows in self._archive.listing():
            for uri in rows["uri"].to_pylist():
                self._archive.note_part(uri, part)
                uris.append(uri)
        self._by_name: dict[str, list[tuple[list[str], str]]] = defaultdict(list)
        for uri, exported in file_names(uris, "srt").items():
            for name in {exported, uri, os.path.splitext(uri)[0]}:
                steps = _steps(name)
                self._by_name[steps[0]].append((steps, uri))

    def import_file(self, file: str, uri: str | None = None) -> str:
        """Says what was done. A file that raises InputError has changed nothing."""
        text = _read(file)
        recording = self._archive.recording(self._recording_of(file) if uri is None else canonical(uri))
        segments = recording.segments
        lines = parse_lines(text, file, is_split=any(segment.channel for segment in segments))
        lines = without_speakers(
            lines, {each.speaker for each in (*segments, *recording.machine) if each.speaker}
        )
        counts: Counter[str] = Counter()
        new = list(self._corrections(recording, lines, counts, file))
        length = sum(len(tokens(line.text)) for line in lines)
        scale = max(length, counts["replaced tokens"])
        is_foreign = segments and scale >= _TOKENS_TO_JUDGE and counts["agreeing"] < _LEAST_AGREEMENT * scale
        if is_foreign and not (uri and self._is_complete):
            raise InputError(
                f"{file}: only {counts['agreeing'] / scale:.0%} of it agrees with the transcript of "
                f"{recording.row['uri']}. If it is all of that one, add --recording and --complete"
            )
        old = [each for each in recording.corrections if any(map(each.clashes_with, new))]
        self._archive.corrections.replace(old, new)
        notes = {
            "confirmed": counts["confirmed"],
            "earlier corrections replaced": len(old),
            "earlier corrections kept, where the file has the machine's text": counts["kept"],
            "left alone without --complete, as no cue covers them": counts["uncovered"],
        }
        said = "".join(f"; {note}: {count:,}" for note, count in notes.items() if count)
        return (
            f"segments corrected in {recording.row['uri']}: {counts['stored'] - counts['confirmed']:,}{said}."
        )

    def _corrections(
        self, recording: Reviewed, lines: Sequence[Line], counts: Counter[str], file: str
    ) -> Iterator[Correction]:
        row, segments, now = recording.row, recording.segments, datetime.now(UTC)
        if late := [line.span[0] for line in lines if line.span and line.span[0] > row["duration_s"]]:
            raise InputError(f"{file}: a cue starts at {late[0]:g} s, after the end of {row['uri']}")
        if strange := [line.channel for line in lines if line.channel >= max(row["channels"] or 1, 1)]:
            raise InputError(f"{file}: {row['uri']} has no channel {strange[0]}")

        def correction(channel: int, start_s: Seconds, end_s: Seconds, text: str) -> Correction:
            return Correction(row["uri"], channel, start_s, end_s, text, row["source_version"], now)

        for channel in sorted({line.channel for line in lines}):
            own = [segment for segment in segments if segment.channel == channel]
            said = [line for line in lines if line.channel == channel]
            matched = match_lines(said, own, is_complete=self._is_complete)
            counts["agreeing"] += matched.agreeing
            counts["uncovered"] += sum(
                bool(each.text) for n, each in enumerate(own) if n not in matched.texts
            )
            counts["replaced tokens"] += 0 if said[0].span else sum(len(tokens(each.text)) for each in own)
            for number, text in matched.texts.items():
                if self._is_news(segment := own[number], text, counts):
                    counts["stored"] += 1
                    whole = correction(channel, segment.start_s, segment.end_s, text)
                    yield from checked_parts(recording, whole, _heard(segment, matched.covered.get(number)))
            for start_s, end_s, text in _spans(matched.added, row["duration_s"]):
                counts["stored"] += 1
                yield correction(channel, start_s, end_s, text)

    def _is_news(self, segment: Segment, text: str, counts: Counter[str]) -> bool:
        is_checked = isinstance(segment, CorrectedSegment) and segment.checked is None
        if _is_same(text, segment.text):
            counts["confirmed"] += self._is_complete and not is_checked
            return self._is_complete and not is_checked
        # The file may have been exported before that correction was made.
        if isinstance(segment, CorrectedSegment) and _is_same(text, segment.machine_text):
            counts["kept"] += not self._is_complete
            return self._is_complete
        return True

    def _recording_of(self, file: str) -> str:
        """The one whose path, or whose name in an export, ends most like the file's."""
        stem = os.path.splitext(file)[0]
        for steps in (_steps(stem), _steps(os.path.splitext(stem)[0])):  # As in talk.en.srt
            depths: dict[str, int] = defaultdict(int)
            for known, uri in self._by_name.get(steps[0], ()):
                depths[uri] = max(depths[uri], len(os.path.commonprefix([steps, known])))  # noqa: RUF071
            best = sorted(uri for uri, depth in depths.items() if depth == max(depths.values()))
            if len(best) > 1:
                raise InputError(f"{file}: it may be of {best[0]} or of {best[1]}: choose with --recording")
            if best:
                return best[0]
        raise InputError(f"{file}: no recording has this name: say which it is of with --recording")


def _heard(segment: Segment, covered: list[Span] | None) -> list[Span] | None:
    """What the file and the earlier corrections cover of a segment, unless that is all of it."""
    earlier = segment.checked if isinstance(segment, CorrectedSegment) else ()
    return None if covered is None or earlier is None else [*earlier, *covered]


def _read(uri: str) -> str:
    store = store_for(uri)
    if (file := store.stat(uri)) is None:
        raise InputError(f"{uri}: there is no such file, and no folder with SRT, VTT or text files")
    if os.path.splitext(uri)[1].lower() not in (*_EXTENSIONS, ".text", ""):
        raise InputError(f"{uri}: only .srt, .vtt and .txt files can be imported")
    if file.size > _LARGEST_FILE_BYTES:
        raise InputError(f"{uri}: it is larger than the limit of {_LARGEST_FILE_BYTES >> 20} MB")
    return unicodedata.normalize("NFC", _COLOUR_CODE.sub("", decode_text(store.read(local_path(uri)), uri)))


def _steps(path: str) -> list[str]:
    """The name first, then its folders."""
    return unicodedata.normalize("NFC", path).split("/")[::-1]


def _is_same(text: str, other: str) -> bool:
    """A word processor's curly quotes do not count. Nor do spaces in a script that needs none."""
    first, second = (
        tokens(unicodedata.normalize("NFC", each).translate(_PLAIN_SIGNS)) for each in (text, other)
    )
    return list(map(str.strip, first)) == list(map(str.strip, second))


def _spans(added: Sequence[Line], duration_s: Seconds) -> list[tuple[Seconds, Seconds, str]]:
    """Lines that overlap are joined. Plain text for a channel without words spans the recording."""
    spans: list[tuple[Seconds, Seconds, str]] = []
    for line in added:
        (start_s, end_s), text = line.span or (0.0, duration_s), line.text
        if spans and start_s < spans[-1][1]:
            start_s, earlier_end_s, earlier = spans.pop()
            end_s, text = max(end_s, earlier_end_s), f"{earlier} {text}"
        spans.append((start_s, min(end_s, duration_s), text))
    return spans
