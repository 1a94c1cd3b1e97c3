"""A recording's words as one conversation, turn after turn, whichever channel has them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from asr.language.text import word_key
from asr.language.writing import base_language
from asr.records import UNPLACED, Segment, Transcript, Word
from asr.redaction.wording import roles_of

LIKELY_RIVAL = 0.05
DOUBTFUL = 0.7
"""Under this confidence, a word may stand for any other."""
WILD = 0.5
"""Under this, even a plain one may."""
_PHRASE_GAP_S = 0.7


class Said(NamedTuple):
    """`turn` is the number of its segment."""

    word: Word
    key: str
    roles: frozenset[str]
    language: str
    channel: int
    turn: int

    @property
    def rivals(self) -> list[str]:
        """The keys of the other words that it may well have been."""
        keys = (word_key(text) for text, posterior in self.word.alternatives if posterior >= LIKELY_RIVAL)
        return [key for key in keys if key and key != self.key]

    def runs_into(self, other: "Said", gap_s: float = _PHRASE_GAP_S) -> bool:
        return self.channel == other.channel and other.word.start_s - self.word.end_s <= gap_s


Talk = Sequence[Said]


def language_of(segment: Segment, transcript: Transcript) -> str:
    return base_language(segment.language or transcript.language or "en")


def talk_of(transcript: Transcript) -> list[Said]:
    """An unplaced word has no confidence, but was typed, and so was not misheard."""
    return [
        Said(word, key := word_key(word.word), roles_of(key, language), language, segment.channel, turn)
        for turn, segment in enumerate(transcript.segments)
        for language in [language_of(segment, transcript)]
        for each in segment.words
        for word in [replace(each, confidence=1.0) if segment.model == UNPLACED else each]
    ]


def sentences(talk: Talk) -> list[range]:
    """The places from one mark, pause or turn to the next."""
    ends = (
        place
        for place, (left, right) in enumerate(pairwise(talk), 1)
        if left.turn != right.turn or left.word.word.endswith((".", "?", "!")) or not left.runs_into(right)
    )
    return [range(*edges) for edges in pairwise([0, *ends, len(talk)])]


def as_misheard(talk: Talk) -> list[Said]:
    """The same places, with its likeliest rival for each word that has a likely one."""

    def other(said: Said) -> Said:
        for text, posterior in said.word.alternatives[1:]:
            if posterior >= LIKELY_RIVAL and (key := word_key(text)) not in ("", said.key):
                word = replace(said.word, word=text, confidence=posterior, alternatives=())
                return said._replace(word=word, key=key, roles=roles_of(key, said.language))
        return said

    return [other(said) if said.word.confidence < DOUBTFUL else said for said in talk]
