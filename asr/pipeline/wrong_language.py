"""Sentences that a recogniser wrote in another language than it was given, which Whisper then hears."""

import pickle
from collections.abc import Collection, Iterator, Sequence
from functools import cache, lru_cache, partial
from importlib.metadata import version
from itertools import pairwise
from pathlib import Path

from py3langid.langid import MODEL_FILE, LanguageIdentifier

from asr.features.mel import FRAME_S
from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.interface import SecondPass
from asr.second_pass.punctuation import ends_sentence
from asr.second_pass.spans import packed
from asr.support.cache import cached_folder

# In nats, of the likeliest language over the right one. Of 935 true sentences in the benchmarks' tuning
# splits, none is above 9; three words in another language's spelling, or one in another script, pass 20.
_MARGIN = 15.0
_STOP_S = 0.8  # such a pause ends a sentence too


def replacement(known: Collection[str]) -> SecondPass:
    """For a first pass that writes in whichever of the `known` languages it thinks that it hears."""
    return SecondPass(
        gate=partial(foreign_spans, known=known),
        view=lambda first, spans, _: packed(first.excerpt, spans),
        share=1,
    )


def foreign_spans(first: Decoding, known: Collection[str]) -> list[Span]:
    spans: list[Span] = []
    for span, text in sentences(first.words, first.window.duration_s):
        if is_foreign(text, first.language, known):
            is_joined = bool(spans) and spans[-1].end_s == span.start_s
            spans.append(Span(spans.pop().start_s, span.end_s) if is_joined else span)
    return spans


def is_foreign(text: str, language: str, known: Collection[str], margin: float = _MARGIN) -> bool:
    return written_in(text, language, known, margin) != language


def written_in(text: str, language: str, known: Collection[str], margin: float = _MARGIN) -> str:
    """The `language`, unless another of the `known` is far likelier."""
    scores = {code: score for code, score in _ranked(text.lower()) if code in known}
    best = max(scores, key=scores.__getitem__, default=language)
    return best if language in scores and scores[best] > scores[language] + margin else language


def sentences(words: Sequence[Slot], duration_s: float) -> Iterator[tuple[Span, str]]:
    """Together they fill the window."""
    cuts = {0: 0.0}
    for index, (before, word) in enumerate(pairwise(words), 1):
        if ends_sentence(before.written) or word.start_s - before.end_s >= _STOP_S:
            cuts[index] = round((before.end_s + word.start_s) / 2 / FRAME_S) * FRAME_S
    for (first, start_s), (end, end_s) in pairwise((cuts | {len(words): duration_s}).items()):
        if start_s < end_s:
            yield Span(start_s, end_s), "".join(word.written for word in words[first:end]).strip()


@lru_cache(maxsize=256)  # Each stage of a batch asks about mostly the same sentences.
def _ranked(text: str) -> list[tuple[str, float]]:
    return _identifier().rank(text)


@cache
def _identifier() -> LanguageIdentifier:
    def unpack(folder: Path) -> None:  # It takes half a second.
        (folder / "model").write_bytes(pickle.dumps(LanguageIdentifier.from_model_file(MODEL_FILE)))

    with (cached_folder(f"py3langid-{version('py3langid')}", unpack) / "model").open("rb") as file:
        return pickle.load(file)
