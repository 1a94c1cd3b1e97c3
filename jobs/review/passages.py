"""A segment and its neighbours, as the page shows them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from asr.language.writing import spaces_before
from asr.records import Alternative, Seconds, Segment, Word
from jobs.results.corrected import CorrectedSegment
from jobs.review.archive import Reviewed
from jobs.review.excerpts import MARGIN_S, excerpt_spans
from jobs.storage import store_for
from jobs.storage.excerpts import file_of, split_excerpt

_NEIGHBOURS = 2


def passage(recording: Reviewed, channel: int | None, at_s: Seconds, step: int = 0) -> dict[str, Any]:
    """Around the segment that is nearest to a time, or `step` segments on from that one."""
    row, segments = recording.row, recording.segments or (_whole(recording),)

    def distance(number: int) -> tuple[bool, Seconds, Seconds]:
        segment = segments[number]
        outside_s = max(segment.start_s - at_s, at_s - segment.end_s, 0)
        return (
            channel not in (None, segment.channel),
            outside_s,
            abs(segment.start_s + segment.end_s - 2 * at_s),
        )

    number = min(max(min(range(len(segments)), key=distance) + step, 0), len(segments) - 1)
    segment = _with_rivals(segments[number], recording.machine)
    file = store_for(row["uri"]).stat(file_of(row["uri"]))
    return {
        **{name: row[name] for name in ("uri", "source_version", "duration_s")},
        "has_changed": file is not None
        and (row["file_version"] or row["source_version"]) not in (None, file.version),
        "is_split": any(each.channel for each in segments),
        "speakers": sorted({each.speaker for each in segments if each.speaker}),
        "number": number,
        "count": len(segments),
        "before": [_shown(each) for each in segments[max(number - _NEIGHBOURS, 0) : number]],
        "segment": _shown(segment),
        "excerpts": excerpt_spans(segments[number].words),
        "margin_s": MARGIN_S,
        "after": [_shown(each) for each in segments[number + 1 : number + 1 + _NEIGHBOURS]],
    }


def _whole(recording: Reviewed) -> Segment:
    """Where no speech was found, a reviewer may still hear some."""
    first_s = (split_excerpt(recording.row["uri"])[1] or [0.0])[0]
    return Segment(0, first_s, first_s + recording.row["duration_s"], "", 1.0, 0.0, 0, "", ())


def _with_rivals(segment: Segment, machine: Sequence[Segment]) -> Segment:
    """Mending one word must not hide the doubts about the others, or their alternatives."""
    if not isinstance(segment, CorrectedSegment):
        return segment
    near = [
        each
        for each in machine
        if each.channel == segment.channel and each.start_s < segment.end_s and segment.start_s < each.end_s
    ]

    def with_rivals(word: Word) -> Word:
        middle_s = (word.start_s + word.end_s) / 2
        there = [old for each in near for old in each.words if old.start_s <= middle_s <= old.end_s]
        if same := [old for old in there if old.word == word.word]:
            return replace(word, confidence=same[0].confidence, alternatives=same[0].alternatives)
        rivals = (
            rival for old in there[:1] for rival in (Alternative(old.word, old.confidence), *old.alternatives)
        )
        return replace(word, alternatives=tuple(rivals))

    is_whole = len(near) == 1 and near[0].text == segment.machine_text
    alternatives = near[0].alternatives if is_whole else ()
    return replace(segment, words=tuple(map(with_rivals, segment.words)), alternatives=alternatives)


def _shown(segment: Segment) -> dict[str, Any]:
    spaces = spaces_before([word.word for word in segment.words], segment.text)
    shown = {name: getattr(segment, name) for name in ("channel", "start_s", "end_s", "text", "speaker")}
    shown["words"] = [
        vars(word) | {"space": space} for word, space in zip(segment.words, spaces, strict=False)
    ]
    if isinstance(segment, CorrectedSegment):
        shown |= {"machine_text": segment.machine_text, "corrected_at": segment.corrected_at.isoformat()}
        shown["checked"] = segment.checked
    first_choice = shown.get("machine_text", segment.text)
    shown["alternatives"] = [each for each in segment.alternatives if each.text != first_choice]
    return shown
