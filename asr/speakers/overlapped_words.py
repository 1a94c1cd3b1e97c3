"""Marks the words that another speaker talks over, and counts what that costs.

A mark is paid for once, however often speakers are found again in stored words.
"""

from collections.abc import Sequence
from dataclasses import replace

from asr.records import TYPED, Segment, Transcript, Word
from asr.support.arrays import Float32

LEAST_CHANCE = 0.4
# From `python -m recipes overlap-costs`. Its factor is above 1, as the default's two models already differ
# on such words. A mark must not make a word surer, so a mild one is chosen.
_ODDS_FACTOR = 0.8  # of a marked word's being right
_LOST_WORDS = 0.68  # of the other speaker, for each marked word, beyond those that the calibrator expects


def with_overlaps(segment: Segment, chances: Float32) -> Segment:
    """A word that a person typed is no less sure for it."""
    factor = 1.0 if segment.model == TYPED else _ODDS_FACTOR

    def marked(word: Word) -> Word:
        right = factor * word.confidence
        return replace(word, overlap=True, confidence=right / (right + 1 - word.confidence))

    words = tuple(
        marked(word) if chance > LEAST_CHANCE and not word.overlap else word
        for word, chance in zip(segment.words, chances, strict=True)
    )
    if words == segment.words:
        return segment
    return replace(segment, words=words, confidence=sum(word.confidence for word in words) / len(words))


def with_marked(transcript: Transcript, segments: Sequence[Segment]) -> Transcript:
    """With these `segments` in place of its own, and the errors that their new marks add."""
    (_, wrong, marks), (count, now_wrong, now_marks) = _counts(transcript.segments), _counts(segments)
    if (rate := transcript.expected_wer) is None or rate >= 1 or marks == now_marks:
        return replace(transcript, segments=tuple(segments))
    # Stored results keep the rate and not the missed words.
    missed = max(rate * count - wrong, 0) / (1 - rate) + _LOST_WORDS * (now_marks - marks)
    rate = (now_wrong + missed) / (count + missed)
    return replace(transcript, segments=tuple(segments), expected_wer=rate, missed_words=missed)


def _counts(segments: Sequence[Segment]) -> tuple[int, float, int]:
    """The words, those expected to be wrong, and the marks on those that a recogniser wrote."""
    confidences = [word.confidence for segment in segments for word in segment.words]
    marks = sum(word.overlap for segment in segments if segment.model != TYPED for word in segment.words)
    return len(confidences), len(confidences) - sum(confidences), marks
