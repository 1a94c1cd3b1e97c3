"""A channel's words as the pieces between which a subtitle may break."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from asr.language.writing import has_unspaced_letters, spaces_before, word_breaks
from asr.records import Seconds, Segment

LONG_PAUSE_S = 1.5


class Piece(NamedTuple):
    """`text` ends with the space that follows it, if one does."""

    text: str
    start_s: Seconds
    end_s: Seconds


def passages(segments: Iterable[Segment]) -> Iterator[list[Piece]]:
    """The pieces of each segment. Two segments that share a word are one passage.

    In Chinese, Japanese or Thai a stored word is any run of characters, so real words are found afresh.
    """
    passage: list[Piece] = []
    for segment in segments:
        if words := _stored_words(segment):
            if passage and not _share_a_word(passage, words):
                yield _real_words(passage)
                passage = []
            passage += words
    if passage:
        yield _real_words(passage)


def text_of(pieces: Iterable[Piece]) -> str:
    return "".join(piece.text for piece in pieces).strip()


def _stored_words(segment: Segment) -> list[Piece]:
    words = [word for word in segment.words if word.word.strip()]
    spaces = spaces_before([word.word for word in words], segment.text)
    return [
        Piece(word.word + space, word.start_s, word.end_s)
        for word, space in zip(words, [*spaces[1:], ""], strict=False)
    ]


def _share_a_word(before: Sequence[Piece], after: Sequence[Piece]) -> bool:
    left, right = text_of(before), text_of(after)
    return (
        has_unspaced_letters(left[-1])
        and has_unspaced_letters(right[0])
        and after[0].start_s - before[-1].end_s <= LONG_PAUSE_S
        and len(left) not in word_breaks(left + right)
    )


def _real_words(stored: list[Piece]) -> list[Piece]:
    """A stored word's time is shared evenly among its characters."""
    text = "".join(piece.text for piece in stored)
    if not has_unspaced_letters(text):
        return stored
    spans: list[tuple[Seconds, Seconds]] = []
    for piece in stored:
        count = len(piece.text.rstrip())
        step_s = (piece.end_s - piece.start_s) / count
        spans += pairwise(piece.start_s + step_s * index for index in range(count + 1))
        spans += [(piece.end_s, piece.end_s)] * (len(piece.text) - count)
    return [
        Piece(text[first:end], spans[first][0], spans[end - 1][1])
        for first, end in pairwise(word_breaks(text))
    ]
