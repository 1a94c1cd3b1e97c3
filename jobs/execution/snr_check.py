"""Knows the audio of a row of format 1 or 2, which has no digest and no loudness.

Its segments' SNRs can be measured again without a recogniser, and are the same only in the same samples.
"""

from collections.abc import Iterable
from functools import cache
from itertools import groupby

from asr.recogniser.decoding import Decoding
from asr.records import Segment
from asr.second_pass.enhancer import Enhancer
from asr.segmentation import Window
from asr.speakers.words import window_spans

_TOLERANCE_DB = 0.01
_enhancer = cache(Enhancer)


def has_same_snrs(windows: Iterable[Window], segments: Iterable[Segment]) -> bool:
    """Also false where there is too little to go by, as in speech without words."""
    left, snrs = list(segments), set()
    for window in windows:
        end_s = window.source_time(window.duration_s, is_end=True)
        own = [each for each in left if each.channel == window.channel and each.start_s < end_s]
        left = [each for each in left if each.channel != window.channel or each.start_s >= end_s]
        if not own:
            return False
        decoding = Decoding(window, "", (), (), _enhancer().analyse(window.mel_power()))
        for snr_db, parts in groupby(own, lambda each: each.snr_db):  # Speakers' parts share their segment's.
            spans = window_spans(window, [word for part in parts for word in part.words])
            if not len(spans) or abs(decoding.snr_db(spans[0, 0], spans[-1, 1]) - snr_db) > _TOLERANCE_DB:
                return False
            snrs.add(snr_db)
    return not left and any(snr_db % 1 for snr_db in snrs)  # A whole number is the end of the scale.
