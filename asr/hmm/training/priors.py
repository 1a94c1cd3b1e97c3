"""Learning the speech priors, and the tables that tie them to an HMM's states, from clean speech."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import softmax

from asr.errors import InputError
from asr.features.mel import FRAME_RATE
from asr.hmm.enhancement.prior import select_features, train_priors
from asr.hmm.enhancement.tables import LinkedPrior, PriorKey, Tables
from asr.hmm.front_ends.mfcc import Mfcc
from asr.hmm.front_ends.transform import delta_transform
from asr.hmm.model import HmmModel
from asr.states.graph_builder import GraphBuilder
from asr.states.mixtures import Mixtures, quadratic_terms
from asr.states.trellis import NoPathError
from asr.states.vts import Gaussians
from asr.support.arrays import Floats

Example = tuple[Floats, Sequence[str]]
"""An utterance's plain cepstra and its words."""

_FRAMES = 20 * 60 * FRAME_RATE
_PRIOR_FRAMES = 6 * 60 * FRAME_RATE  # The priors have few parameters, and the tables many.
_GMM_COMPONENTS = 128  # For VTS, and to find the channel.
_DYNAMIC_AXES = 2
_BLOCK_FRAMES = 1000
_BEAM = 200.0
_BORROWED_FRAMES = 5.0  # What a state's tables take from a broader estimate.


class _Aligned(NamedTuple):
    observations: Floats  # Cepstra and deltas.
    spliced: Floats
    states: np.ndarray


def train_enhancement(
    model: HmmModel, examples: Iterable[Example], folder: Path, components: int = 16
) -> None:
    """Write the tables into a model's folder, unless its front end is one that the noise model does not fit.

    Only the first twenty minutes of `examples` are read, so shuffle them.
    """
    if isinstance(model.front_end, Mfcc):
        train_tables(model, examples, components).save(folder)


def train_tables(model: HmmModel, examples: Iterable[Example], components: int = 16) -> Tables:
    utterances = list(_align(model, examples))
    if not utterances:
        raise InputError(
            "no recording is long enough for its transcript, so there is no speech to learn from"
        )
    observations, spliced, states = (np.concatenate(part) for part in zip(*utterances, strict=True))
    features = spliced @ model.transform.matrix.T
    cepstra = observations[:, : observations.shape[1] // 3]
    members = csr_array(
        (np.ones(len(states)), (states, np.arange(len(states)))), (len(model.acoustic.stay), len(states))
    )
    return Tables(
        dict(_linked_priors(utterances, members, components)),
        _state_gaussians(cepstra, members, model.acoustic.tying.state_phones),
        _gaussian(cepstra),
        _gaussian(features),
        spliced.mean(axis=0, dtype=float),
        np.cov(spliced.T) + 1e-4 * np.eye(spliced.shape[1]),
        _successions(model.acoustic.mixtures, features, states),
    )


def _align(model: HmmModel, examples: Iterable[Example]) -> Iterator[_Aligned]:
    builder, frames = GraphBuilder(model.lexicon, model.acoustic.tying), 0
    for cepstra, words in examples:
        features = model.transform.apply(cepstra)
        deltas = delta_transform(cepstra.shape[1], subtract_mean=model.transform.subtract_mean)
        with suppress(NoPathError):
            path = model.acoustic.align(builder.transcript(words), features, beam=_BEAM)
            yield _Aligned(deltas.apply(cepstra), model.transform.splice(cepstra), path.states)
            frames += len(cepstra)
        if frames >= _FRAMES:
            return


def _gaussian(frames: Floats) -> Gaussians:
    return Gaussians(frames.mean(axis=0, dtype=float), np.maximum(frames.var(axis=0, dtype=float), 1e-6))


def _averages(members: csr_array, values: Floats, fallback: Floats) -> Floats:
    """The mean of each group's `values`, drawn towards `fallback` where the group is small."""
    return (members @ values + _BORROWED_FRAMES * fallback) / (
        members.sum(axis=1)[:, None] + _BORROWED_FRAMES
    )


def _linked_priors(
    utterances: Sequence[_Aligned], members: csr_array, components: int
) -> Iterator[tuple[PriorKey, LinkedPrior]]:
    sequences = [utterance.observations for utterance in utterances]
    enough = np.searchsorted(np.cumsum([len(sequence) for sequence in sequences]), _PRIOR_FRAMES) + 1
    observations = np.concatenate(sequences)
    for dynamic, kind in product((False, True), ("gmm", "sldm", "backward")):
        selection = select_features(observations, observations.shape[1] // 3, _DYNAMIC_AXES * dynamic)
        largest = max(components, _GMM_COMPONENTS) if (kind, dynamic) == ("gmm", False) else components
        order = slice(None, None, -1 if kind == "backward" else 1)
        blocks = np.array_split(observations[order], -(-len(observations) // _BLOCK_FRAMES))
        for prior in train_priors(
            [one[order] for one in sequences[:enough]], selection, largest, memory=kind != "gmm"
        ):
            shares = np.concatenate([prior.responsibilities(block) for block in blocks])[order]
            table = _averages(members, shares, prior.weights).astype(np.float32)
            yield PriorKey(kind, dynamic, len(prior.weights)), LinkedPrior(prior, table)


def _state_gaussians(cepstra: Floats, members: csr_array, state_phones: np.ndarray) -> Gaussians:
    """A rare state falls back on its phone, and a rare phone on all speech."""
    powers = np.hstack([cepstra, cepstra**2], dtype=float)
    phone_members = csr_array(np.eye(state_phones.max() + 1)[state_phones].T) @ members
    of_phones = _averages(phone_members, powers, powers.mean(axis=0))
    means, squares = np.split(_averages(members, powers, of_phones[state_phones]), 2, axis=1)
    return Gaussians(means, np.maximum(squares - means**2, 1e-3))


def _successions(mixtures: Mixtures, features: Floats, states: np.ndarray) -> Floats:
    """P(component | the last frame's) within each state."""
    densities = [
        np.einsum("tk,tk->t", table[states], quadratic_terms(features)) for table in mixtures.coefficients
    ]
    shares = softmax(np.array(densities, float).T, axis=1)
    stayed = np.flatnonzero(states[1:] == states[:-1])
    counts = np.repeat(_BORROWED_FRAMES * mixtures.weights[:, None].astype(float), shares.shape[1], axis=1)
    for last in range(shares.shape[1]):
        np.add.at(counts[:, last], states[stayed], shares[stayed, last, None] * shares[stayed + 1])
    return (counts / counts.sum(axis=2, keepdims=True)).astype(np.float32)
