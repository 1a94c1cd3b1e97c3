"""From the embeddings of a channel's words to their speakers, however many there are.

Phrases are cut into too many clusters by Ward's method. Then the HMM gives the words to the clusters, the two
that are likeliest to be one speaker are merged, and so on until no two are. A logistic model says how likely
that is: one who says little must differ more, and two who answer each other's questions may differ less.

That leaves a cluster for each voice in each room or line, which is what the HMM tells apart best. A second
model links those that are one voice: their channels differ, their voices little, and they seldom alternate.
"""

from collections import deque
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from asr.speakers.embedded_words import Words, numbered, weighted_means
from asr.speakers.exchange import exchanged
from asr.speakers.merging import MergingWeights, PairFeatures, own_metric
from asr.speakers.projection import CHANNEL_AXES, VOICE_AXES
from asr.speakers.resegmentation import Labels, best_speakers
from asr.support.arrays import Floats, Mask

_REPLIES, _REPLY_CLUSTERS = 4, 2
_BLOCK_WORDS = 2500  # about a quarter of an hour
FIRST_CLUSTERS = 16
_SIZE_COST, _LAST_MERGES = 4.0, 3
# Of the words. In tuning, 95% of lone speakers are under the first, and 63% of meetings over the last.
_OVERLAPPED_SHARES = (0.02, 0.06)


class Tuning(NamedTuple):
    """What depends on the kind of embedding."""

    evidence: float
    """The weight of a second of voice in the HMM."""
    adapts: bool
    """Whether to discount the directions in which a voice varies within this recording's sentences."""
    merging: MergingWeights
    same_voice: float
    """The cosine from which a speaker is taken for a known voice."""
    linking: MergingWeights | None = None
    """For embeddings that end in a projection's traits."""
    phrase_s: tuple[float, float] = (0.6, 3.0)
    """The lengths of those that are first clustered. In quick talk, a long one may hold two voices."""
    overlap_odds: float = 0.0
    """What the log odds of two speakers gain in a recording where people talk over each other."""

    def given(self, is_overlapped: Mask) -> "Tuning":
        """For a recording with these words. Much overlap shows that there is a group."""
        odds = float(np.interp(is_overlapped.mean(), _OVERLAPPED_SHARES, (0, self.overlap_odds)))
        merging, linking = self.merging, self.linking
        return self._replace(
            merging=merging._replace(bias=merging.bias + odds),
            linking=linking and linking._replace(bias=linking.bias + odds),
        )

    @property
    def traits(self) -> int:
        return VOICE_AXES + CHANNEL_AXES if self.linking else 0

    def voice_of(self, embeddings: np.ndarray) -> np.ndarray:
        """The part by which a voice is known in another recording."""
        return embeddings[..., -self.traits : -CHANNEL_AXES] if self.linking else embeddings


def find_speakers(words: Words, bounds: tuple[int, int], tuning: Tuning) -> Labels:
    """Each word's speaker, numbered in order of appearance. There are fewer than `bounds` only if words are.

    A long recording is clustered a block at a time first, so memory grows only with the words themselves.
    """
    fewest, most = bounds
    if most == 1 or len(words.seconds) < 2 or not words.seconds.any():
        return np.zeros(len(words.seconds), np.int64)
    blocks = -(-len(words.seconds) // _BLOCK_WORDS)
    labels = np.zeros(len(words.seconds), np.int64)
    for first, end in pairwise(np.linspace(0, len(labels), blocks + 1).astype(int)):
        block = Words(*(part[first:end] for part in words))
        own = first_clusters(block, max(FIRST_CLUSTERS, 2 * fewest), fewest, tuning)
        if blocks > 1:
            own = _merged(block, own, (fewest, len(own)), tuning)
        labels[first:end] = own + (labels[:first].max() + 1 if first else 0)
    if tuning.linking:
        labels = _merged(words, labels, (fewest, len(labels)), tuning)
        labels = deque(linking_steps(words, labels, fewest, tuning), maxlen=1)[0][0]
    if not tuning.linking or labels.max() >= most:
        labels = _merged(words, labels, bounds, tuning)
    return np.argsort(np.argsort(np.unique(labels, return_index=True)[1]))[labels]


def first_clusters(words: Words, count: int, fewest: int, tuning: Tuning) -> Labels:
    """About `count`, and at least `fewest` if there are that many phrases."""
    shortest_s, longest_s = tuning.phrase_s
    phrases = words.groups(longest_s)
    means, seconds = words.means(phrases)
    is_long = seconds > shortest_s
    if is_long.sum() < max(fewest, 2):
        return phrases if len(means) <= count else numbered(phrases % count)
    count = min(count, max(is_long.sum() // 2, fewest, 2))
    clusters = cut_tree(linkage(means[is_long], "ward"), count).ravel()
    centres = weighted_means(means[is_long], seconds[is_long], clusters)[0]
    # Someone who only answers in a word has no long phrase.
    if (is_reply := ~is_long & (seconds > shortest_s / 4)).sum() >= _REPLIES:
        replies = cut_tree(linkage(means[is_reply], "ward"), _REPLY_CLUSTERS).ravel()
        centres = np.r_[centres, weighted_means(means[is_reply], seconds[is_reply], replies)[0]]
    labels = numbered(
        best_speakers(words.vectors, tuning.evidence * words.seconds, centres, words.change_odds)
    )
    if labels.max() + 1 < fewest:
        labels = np.argmin((centres**2).sum(axis=1) - 2 * means @ centres.T, axis=1)
        labels[is_long] = clusters
        return labels[phrases]
    return labels


def _merged(words: Words, labels: Labels, bounds: tuple[int, int], tuning: Tuning) -> Labels:
    labels = deque(merging_steps(words, labels, bounds, tuning), maxlen=1)[0][0]
    if not (tuning.adapts and labels.any()):
        return labels
    metric = own_metric(words, labels, words.groups(np.inf)).astype(np.float32)
    return exchanged(words._replace(vectors=words.vectors @ metric), labels, tuning.evidence)


def merging_steps(
    words: Words, labels: Labels, bounds: tuple[int, int], tuning: Tuning
) -> Iterator[tuple[Labels, Floats]]:
    """The labels before each merge and after the last, each time with their clusters' `PairFeatures`."""
    (fewest, most), features_of = bounds, PairFeatures(words, labels, tuning.adapts)
    whitened = words._replace(vectors=words.vectors @ features_of.metric.astype(np.float32))

    def resegmented(labels: Labels) -> Labels:
        weights, means = tuning.evidence * words.seconds, whitened.means(labels)[0]
        new = numbered(best_speakers(whitened.vectors, weights, means, words.change_odds))
        return new if new.max() + 1 >= fewest else labels

    is_settled = False
    while True:
        yield labels, (features := features_of(labels))
        odds = features @ np.array(tuning.merging)
        np.fill_diagonal(odds, np.inf)
        is_done = len(odds) <= fewest or (len(odds) <= most and odds.min() > 0)
        if is_done and is_settled:
            return
        if not is_done:
            # Near a given count of several speakers, a small cluster is likely one of them.
            size_cost = 0.0 if fewest > 2 and len(odds) <= fewest + _LAST_MERGES else _SIZE_COST
            kept, gone = _next_pair(odds, np.bincount(labels, words.seconds), size_cost)
            labels = numbered(np.where(labels == gone, kept, labels))
        # Among the many clusters of a long recording's blocks, it would cost much and move little.
        if is_settled := is_done or len(odds) <= 2 * FIRST_CLUSTERS:
            labels = resegmented(resegmented(labels))
        # Two voices that the HMM has mixed would seem one. Only the weights with traits are fitted to this.
        if words.traits.size and labels.max() < _LAST_MERGES:
            labels = exchanged(whitened, labels, tuning.evidence)


def linking_steps(
    words: Words, labels: Labels, fewest: int, tuning: Tuning
) -> Iterator[tuple[Labels, Floats]]:
    """As `merging_steps`. The HMM does not run again, as the mean of two rooms fits the words of neither."""
    features_of = PairFeatures(words, labels, tuning.adapts)
    while True:
        features = features_of(labels)
        features[..., MergingWeights._fields.index("crowd")] = np.log(max(len(features) - 1, 1))
        yield labels, features
        # A stray that differed from a voice in each of its rooms may not differ from them together.
        odds = np.minimum(features @ np.array(tuning.linking), features @ np.array(tuning.merging))
        np.fill_diagonal(odds, np.inf)
        if len(odds) <= fewest or odds.min() > 0:
            return
        kept, gone = np.unravel_index(odds.argmin(), odds.shape)
        labels = numbered(np.where(labels == gone, kept, labels))


def _next_pair(odds: Floats, seconds: Floats, size_cost: float) -> tuple[int, int]:
    """Of the pairs that seem one speaker, small ones go first, or stray sounds would outlast a voice."""
    sizes = np.log1p(np.minimum(seconds[:, None], seconds))
    order = np.where(odds < 0, odds + size_cost * sizes, np.inf) if odds.min() < 0 else odds
    first, second = np.unravel_index(order.argmin(), order.shape)
    return int(first), int(second)
