"""Sentences that show the identifiers to have erred. Held to their language, Whisper would translate them."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby

import numpy as np

from asr.features.mel import FRAME_RATE
from asr.pipeline.language_scores import cut_out
from asr.pipeline.passes import first_pass
from asr.pipeline.routes import Routes
from asr.pipeline.wrong_language import sentences, written_in
from asr.recogniser.decoding import Decoding, Span
from asr.recogniser.excerpt import Excerpt
from asr.second_pass.word_errors import error_probabilities

# A sentence's mean. Of 210 `tune` clips, Granite strayed in 11 noisy ones, with 0.29 or more.
_MOST_DOUBT = 0.2


def written_languages(first: Decoding, known: set[str]) -> dict[Span, str]:
    """Of every sentence, if any is surely written in another of the `known` languages. Otherwise none."""
    found = _sure_languages(first, known) if known - {first.language} else {}
    languages = {span: code or first.language for span, code in found.items()}
    return languages if set(languages.values()) - {first.language} else {}


def confirmed_stretches(excerpt: Excerpt, written: Mapping[Span, str], routes: Routes) -> list[Excerpt]:
    """Its parts by language. Parakeet strays even when sure, so the language's own model must agree."""

    def part(start_s: float, end_s: float, code: str) -> Excerpt:
        frames = round(start_s * FRAME_RATE), round(end_s * FRAME_RATE)
        return replace(cut_out(excerpt.window, *frames), language=code)

    def language(span: Span) -> str:
        if (code := written[span]) != excerpt.language:
            (heard,) = first_pass(routes[code], [part(span.start_s, span.end_s, code)])
            if set(_sure_languages(heard, {excerpt.language}).values()) == {code}:
                return code
        return excerpt.language

    runs = [(code, list(spans)) for code, spans in groupby(written, language)]
    return [part(spans[0].start_s, spans[-1].end_s, code) for code, spans in runs]


def _sure_languages(first: Decoding, known: set[str]) -> dict[Span, str | None]:
    """Of each sentence. An unsure one has none."""
    doubts, starts_s = error_probabilities(first.slots), np.array([word.start_s for word in first.words])

    def language(span: Span, text: str) -> str | None:
        own = doubts[(span.start_s <= starts_s) & (starts_s < span.end_s)]
        is_sure = own.sum() < _MOST_DOUBT * len(own)
        return written_in(text, first.language, known | {first.language}) if is_sure else None

    return {span: language(span, text) for span, text in sentences(first.words, first.window.duration_s)}
