"""Training of the clean-speech phone states."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import scipy.fft

from asr.denoise.spectrum import mean_level
from asr.errors import InputError
from asr.hmm.front_ends.transform import delta_transform
from asr.hmm.training.corpus import LocalCorpus, Utterance
from asr.hmm.training.monophones import flat_model, refine, train_monophones
from asr.hmm.training.statistics import split
from asr.language.lexicon import cmu_lexicon
from asr.second_pass.phone_states import log_bands, long_term_spectrum
from asr.states.acoustic import AcousticModel
from asr.states.mixtures import quadratic_terms
from asr.training.gain.material import compact_log_mel

_CEPSTRA = 13
_MIXTURE_SIZES = (2, 4, 6)


def fit_phone_states(examples: Iterable[tuple[np.ndarray, Sequence[str]]]) -> AcousticModel:
    """Train on clean English at 16 kHz and its words. Utterances with a word not in CMUdict are left out.

    Cepstra with their deltas align far better than log bands, so they fix the alignment first.
    """
    lexicon = cmu_lexicon()
    utterances = [
        _utterance(samples, words) for samples, words in examples if all(word in lexicon for word in words)
    ]
    if not utterances:
        raise InputError("no recording has a transcript whose words are all in CMUdict")
    corpus = LocalCorpus(utterances)
    aligner = train_monophones(corpus, lexicon, components=4)
    for utterance in utterances:
        utterance.transformed = None
    moments = np.sum([quadratic_terms(u.statics).sum(axis=0, dtype=np.float64) for u in utterances], axis=0)
    model, statistics = refine(corpus, flat_model(aligner.tying, moments))
    for size in _MIXTURE_SIZES:
        model, _ = refine(corpus, replace(model, mixtures=split(model.mixtures, statistics.occupancy, size)))
        model, statistics = refine(corpus, model)
    return model


def _utterance(samples: np.ndarray, words: Sequence[str]) -> Utterance:
    power = np.exp(compact_log_mel(samples).astype(np.float32))
    logs = log_bands(power, mean_level(power))
    logs -= long_term_spectrum(logs)
    cepstra = scipy.fft.dct(logs, norm="ortho")[:, :_CEPSTRA]
    return Utterance(
        " ".join(words), words, logs, delta_transform(_CEPSTRA, subtract_mean=True).apply(cepstra)
    )
