"""The last touches to a window's words, for a recogniser whose capitals and word edges are rough."""

from dataclasses import replace

import numpy as np

from asr.lattice.consensus import Slot
from asr.recogniser.decoding import Decoding
from asr.second_pass.capitals import with_agreeing_marks, with_capitals
from asr.second_pass.punctuation import rewritten
from asr.whisper.phone_edges import aligned_spans, frame_scores
from asr.whisper.word_times import spread_spans


def finished(decoding: Decoding) -> Decoding:
    if not (words := decoding.words):
        return decoding
    texts = with_capitals([word.written for word in words], decoding.language)
    spans_s = np.array([(word.start_s, word.end_s) for word in words])
    if decoding.language == "en":
        spans_s = aligned_spans(texts, spans_s, frame_scores(decoding.window.mel_power(), spans_s))
        texts = with_agreeing_marks(texts, (spans_s[1:, 0] - spans_s[:-1, 1]).tolist())
    forms = zip(texts, spread_spans(spans_s, decoding.window.duration_s).tolist(), strict=True)
    slots: list[Slot] = []
    for slot in decoding.slots:
        text, (start_s, end_s) = (
            next(forms) if slot.written else ("", [slots[-1].end_s if slots else 0.0] * 2)
        )
        # Where a lattice is kept, the rivals spell as it does.
        slot = replace(slot, written=text) if decoding.timed_lattice else rewritten(slot, text)
        slots.append(replace(slot, start_s=start_s, end_s=end_s))
    return replace(decoding, slots=slots)
