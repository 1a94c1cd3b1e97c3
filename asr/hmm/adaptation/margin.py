"""Large-margin training of the means, against rival states of a frame or rival paths of a lattice.

The cost F of some frames is their negative log-likelihood. A contest between the right states and a rival's
has the relative margin d = F(right) / F(rival) - 1, which is negative if the right ones win. Training lowers
the soft maximum of d over all close contests, log(sum(exp(sharpness * d))) / sharpness.
"""

import logging
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from asr.hmm.adaptation.alignment import BEAM, Aligned, align_shard, counts_and_sums
from asr.hmm.adaptation.means import with_means
from asr.hmm.adaptation.settings import MarginRecipe, Rivals
from asr.hmm.front_ends.transform import FeatureTransform
from asr.hmm.model import HmmModel
from asr.hmm.search import Search
from asr.hmm.training.corpus import Corpus, Shard, merged
from asr.hmm.training.statistics import Statistics
from asr.lattice.paths import nbest
from asr.settings.hmm import SearchSettings
from asr.states.acoustic import AcousticModel
from asr.states.graph_builder import GraphBuilder
from asr.states.mixtures import Mixtures
from asr.states.trellis import NoPathError
from asr.support.arrays import Float64, Indices
from asr.support.sums import Additive

logger = logging.getLogger(__name__)


SHARPNESS = 2.0
"""In units of 1 / width."""
_HYPOTHESES = 6
_ITERATIONS_A_SEARCH = 4
_WIDE_SEARCH = SearchSettings(beam=400, word_beam=300, lattice_beam=300, max_active=2000)
_WEIGHT_UNIT = 1e-6
"""`Statistics` drops tiny weights, and the slopes of a relative margin are tiny."""


class _Entries(NamedTuple):
    """One entry for each frame of each contest: its index among the aligned frames, and the rival's state."""

    rows: NDArray[np.intp]
    states: NDArray[np.integer]
    contests: NDArray[np.intp]


@dataclass(eq=False)
class Contests(Additive):
    """`total` sums exp(sharpness * d)."""

    pulled: Statistics
    pushed: Statistics
    total: float = 0.0
    count: int = 0
    lost: int = 0

    def descent(self, mixtures: Mixtures) -> Float64:
        """The objective's gradient by the means over their standard deviations, with the sign turned."""
        (pulls, pulled), (pushes, pushed) = counts_and_sums(self.pulled), counts_and_sums(self.pushed)
        slopes = (pulled - pushed - (pulls - pushes) * mixtures.means) / np.sqrt(mixtures.variances)
        return _WEIGHT_UNIT * slopes / self.total

    def moved_means(self, mixtures: Mixtures, step: float) -> Float64:
        """Each Gaussian's slope is divided by its share in the contests, so one `step` suits any corpus."""
        shares = (
            _WEIGHT_UNIT * (counts_and_sums(self.pulled)[0] + counts_and_sums(self.pushed)[0]) / self.total
        )
        moves = step * self.descent(mixtures) / (shares + shares[mixtures.weights > 0].mean())
        return mixtures.means + moves * np.sqrt(mixtures.variances)


def widen_margins(corpus: Corpus, model: HmmModel, recipe: MarginRecipe) -> HmmModel:
    """The corpus must have its graphs."""
    for iteration in range(recipe.iterations):
        if recipe.rivals == Rivals.LATTICES and iteration % _ITERATIONS_A_SEARCH == 0:
            corpus.map(find_rivals, model)
        contests = merged(corpus.map(gather_contests, model.transform, model.acoustic, recipe))
        logger.info("iteration %d: %d close contests, %d lost", iteration + 1, contests.count, contests.lost)
        if not contests.count:
            logger.warning("no rival comes close, so training ends: a larger --width admits more")
            break
        model = with_means(model, contests.moved_means(model.acoustic.mixtures, recipe.step))
    return model


def find_rivals(shard: Shard, model: HmmModel) -> None:
    """Align the best wrong transcripts in each utterance's lattice."""
    search, builder = Search(model, _WIDE_SEARCH), GraphBuilder(model.lexicon, model.acoustic.tying)
    for utterance in shard:
        features, rivals = model.transform.apply(utterance.statics), []
        for words, *_ in nbest(search.decode(model.acoustic.mixtures.score(features)), _HYPOTHESES):
            if words != tuple(utterance.words):
                with suppress(NoPathError):
                    rivals.append(model.acoustic.align(builder.transcript(words), features, beam=BEAM).states)
        utterance.rivals = rivals


def gather_contests(
    shard: Shard, transform: FeatureTransform, acoustic: AcousticModel, recipe: MarginRecipe
) -> Contests:
    mixtures = acoustic.mixtures
    contests = Contests(Statistics.empty(mixtures), Statistics.empty(mixtures))
    ceiling = cost_origin(mixtures)
    for aligned in align_shard(shard, transform, acoustic):
        costs = ceiling - mixtures.score(aligned.features).astype(np.float64)
        if recipe.rivals == Rivals.FRAMES:
            rivals = _rival_states(aligned, costs, acoustic.tying.state_phones, recipe.width)
        else:
            rivals = _rival_paths(aligned)
        _add(contests, mixtures, aligned, costs, rivals, recipe.width)
    return contests


def cost_origin(mixtures: Mixtures) -> float:
    """Above any frame's log-likelihood. A density can exceed 1, and a ratio of costs needs them positive."""
    peaks = -0.5 * np.log(2 * np.pi * mixtures.variances).sum(axis=2)
    return float(logsumexp(peaks, axis=1, b=mixtures.weights).max()) + 1


def _rival_states(aligned: Aligned, costs: Float64, state_phones: Indices, width: float) -> _Entries:
    """One contest for each frame and close state of another unit: within a unit, borders are arbitrary."""
    margins = costs[aligned.frames, aligned.states, None] / costs[aligned.frames] - 1
    rows, states = np.nonzero(
        (np.abs(margins) <= width) & (state_phones != state_phones[aligned.states, None])
    )
    return _Entries(rows, states, np.arange(len(rows)))


def _rival_paths(aligned: Aligned) -> _Entries:
    """One contest for each rival path, on the frames where it differs, so a long sentence dilutes nothing."""
    paths = np.array(aligned.utterance.rivals, np.int32).reshape(-1, len(aligned.features))[:, aligned.frames]
    rivals, rows = np.nonzero(paths != aligned.states)
    return _Entries(rows, paths[rivals, rows], np.unique(rivals, return_inverse=True)[1])


def _add(
    contests: Contests, mixtures: Mixtures, aligned: Aligned, costs: Float64, rivals: _Entries, width: float
) -> None:
    frames, right_states = aligned.frames[rivals.rows], aligned.states[rivals.rows]
    right_costs = np.bincount(rivals.contests, costs[frames, right_states])
    rival_costs = np.bincount(rivals.contests, costs[frames, rivals.states])
    margins = right_costs / rival_costs - 1
    close = np.abs(margins) <= width
    terms = close * np.exp(SHARPNESS * np.minimum(margins / width, 1))
    pulls = terms / rival_costs / _WEIGHT_UNIT
    pulls_by_row = np.bincount(rivals.rows, pulls[rivals.contests], len(aligned.frames)).astype(np.float64)
    pushes = (pulls * (1 + margins))[rivals.contests]
    contests.pulled.add(mixtures, aligned.features, aligned.frames, aligned.states, pulls_by_row)
    contests.pushed.add(mixtures, aligned.features, frames, rivals.states, pushes)
    contests.total += terms.sum()
    contests.count += int(close.sum())
    contests.lost += int(np.sum(close & (margins > 0)))
