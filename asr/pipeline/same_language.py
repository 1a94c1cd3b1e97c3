"""Whether a window is in the language that it was taken for, by the first pass alone.

Of speech in a language that it lacks, Granite writes unsure nonsense or nothing. One that it knows shows in
the text.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from asr.pipeline.passes import FIRST_RETRIES
from asr.pipeline.routes import Route
from asr.pipeline.wrong_language import is_foreign, sentences
from asr.recogniser.excerpt import Excerpt
from asr.recogniser.interface import recognise
from asr.second_pass.gate import unwritten_stretches
from asr.second_pass.word_errors import error_probabilities

# Of a short foreign sentence it may write only two or three words. In the `tune` splits, 14 of 15 windows
# with one or two such sentences are above this or have a gap, and 1 of 24 of clear English.
_PHRASE_WORDS, _MOST_DOUBT = 3, 0.3
_MARGIN = 9.0  # in nats, which no true sentence there passes


class Heard(NamedTuple):
    excerpt: Excerpt
    """With the first system's work."""
    is_sure: bool
    """That all of it is in its language."""


def heard_in(route: Route, excerpts: Sequence[Excerpt], known: Collection[str]) -> Iterator[Heard]:
    for excerpt, slots, *_ in recognise(route.systems[0].recogniser, excerpts, route.beam, FIRST_RETRIES):
        if not (words := [slot for slot in slots if slot.written]):
            yield Heard(excerpt, False)
            continue
        length = min(_PHRASE_WORDS, len(words))
        doubts = np.convolve(error_probabilities(slots), np.ones(length) / length, "valid")
        gaps = unwritten_stretches(excerpt.is_speech, np.array([(w.start_s, w.end_s) for w in words]))
        texts = (text for _, text in sentences(words, excerpt.window.duration_s))
        has_foreign_text = any(is_foreign(text, excerpt.language, known, _MARGIN) for text in texts)
        yield Heard(excerpt, not (doubts.max() > _MOST_DOUBT or gaps or has_foreign_text))


def unheard(excerpt: Excerpt, route: Route) -> Excerpt:
    """Without the first system's work, which takes short cuts in some languages."""
    first = route.systems[0].recogniser.encoder
    views = (
        replace(view, encodings={key: own for key, own in view.encodings.items() if key is not first})
        for view in excerpt.views
    )
    return replace(excerpt, views=tuple(views))
