"""Granite TurboCTC: a conformer with attention in blocks, whose middle layer's posteriors are fed back into
its states (self-conditioned CTC, Nozaki and Komatsu 2021)."""

import numpy as np
from numpy.typing import NDArray

from asr.frames.granite.config import GraniteConfig, GraniteEncoderConfig
from asr.frames.granite.features import granite_features
from asr.frames.networks.attention import RelativeAttention
from asr.frames.networks.config import FeatureConfig
from asr.frames.networks.conformer import Convolution, FeedForward
from asr.frames.networks.layers import Layers
from asr.frames.networks.transducer import Transducer
from asr.frames.posteriors import Posteriors
from asr.kernels.simd import kernel
from asr.support.arrays import Float32, Indices

VOICE_DEPTH = 3
_LEAST_FED_BACK = 1e-5
# In English, the upper layers skip a frame if it and so many on either side are this surely blank. They need
# room beyond the middle layer's tokens: with a margin of one they cut words short, and Japanese loses anyway.
PAUSE_MARGIN, SURE_BLANK = 3, np.log(0.99)
# For each token. In `tune`, three windows of clear reading in four are under it, and hardly any of talk,
# where stopping costs a quarter more errors.
_SURE_ENTROPY = 0.35


class Granite:
    transducer: Transducer | None = None
    stops_early = False

    def __init__(self, config: GraniteConfig, features: FeatureConfig, layers: Layers) -> None:
        self.precision, self._features, self._config = layers.precision, features, config.encoder_config
        self._blank = config.pad_token_id
        blocks = [_Block(layers, self._config, index) for index in range(self._config.num_hidden_layers)]
        self._lower, self._upper = blocks[: len(blocks) // 2], blocks[len(blocks) // 2 :]
        self._input, self._head = layers.dense("encoder.input_linear"), layers.dense("encoder.out")
        self._token_states = layers.derived("out_mid", lambda: layers.tensors["encoder.out_mid.weight"].T)
        self._token_bias = layers.bias("encoder.out_mid")

    def encode(self, samples: Float32, language: str) -> Posteriors:
        third = self.third_states(samples)
        middle = self._middle_from(third.copy())
        kept = self.posteriors(middle)
        # In other languages, the upper layers mend most of the errors, however sure the middle is.
        if self.stops_early and language == "en" and self._is_sure(kept):
            return kept._replace(middle=kept, third=third)
        return self._finished(middle, kept, skips=language == "en")._replace(third=third)

    def _finished(self, middle: Float32, early: Posteriors, *, skips: bool) -> Posteriors:
        """If it `skips` the inside of pauses, the middle layer's posteriors stand there."""
        blanks = np.where((early.tokens[:, 0] == self._blank) & skips, early.scores[:, 0], -np.inf)
        last = Posteriors(early.tokens.copy(), early.scores.copy(), early.entropies.copy(), early)
        if len(rows := outside_pauses(blanks)):
            heard = self.posteriors(self.last_states(middle[rows], early.part(rows)))
            last.tokens[rows], last.scores[rows], last.entropies[rows] = heard[:3]
        return last

    def _is_sure(self, early: Posteriors) -> bool:
        return bool(early.entropies.sum() < _SURE_ENTROPY * np.sum(early.tokens[:, 0] != self._blank))

    def third_states(self, samples: Float32) -> Float32:
        """The third layer tells voices apart best. By the sixth, little but the words is left."""
        fewest = self._config.hops * self._features.hop_length
        samples = np.pad(samples, (0, max(fewest - len(samples), 0)))
        hidden = self._input(granite_features(samples, self._features, self._config.num_mel_bins))
        for block in self._lower[:VOICE_DEPTH]:
            hidden = block(hidden)
        return hidden

    def middle_states(self, samples: Float32) -> Float32:
        return self._middle_from(self.third_states(samples))

    def _middle_from(self, hidden: Float32) -> Float32:
        for block in self._lower[VOICE_DEPTH:]:
            hidden = block(hidden)
        return hidden

    def last_states(self, middle: Float32, posteriors: Posteriors) -> Float32:
        """The network was trained on the `posteriors` of `middle`."""
        hidden = middle + self._token_bias
        _add_weighted(hidden, self._token_states, posteriors.tokens, np.exp(posteriors.scores))
        for block in self._upper:
            hidden = block(hidden)
        return hidden

    def posteriors(self, states: Float32) -> Posteriors:
        """The middle and the last states share one head."""
        return Posteriors.of(self._head(states))


def outside_pauses(blanks: Float32) -> NDArray[np.intp]:
    """The frames that the upper layers must hear, from the middle layer's log posteriors of the blank."""
    is_open = np.pad(blanks < SURE_BLANK, PAUSE_MARGIN)
    return np.flatnonzero(np.convolve(is_open, np.ones(2 * PAUSE_MARGIN + 1), "valid"))


@kernel
def _add_weighted(out: Float32, table: Float32, rows: Indices, weights: Float32) -> None:
    """Add to each row of `out` some `rows` of `table`."""
    for frame in range(len(out)):
        for rank in range(rows.shape[1]):
            weight, sums, values = weights[frame, rank], out[frame], table[rows[frame, rank]]
            if weight > _LEAST_FED_BACK:
                for column in range(len(sums)):
                    sums[column] += weight * values[column]


class _Block:
    def __init__(self, layers: Layers, config: GraniteEncoderConfig, index: int) -> None:
        name = f"encoder.layers.{index}"
        self._halves_frames, self._context = index in config.subsample_layers, config.context_size
        self._feeds = [FeedForward(layers, name, part) for part in ("feed_forward1", "feed_forward2")]
        self._convolution = Convolution(layers, name, "pointwise_lin")
        attention, norm = f"{name}.self_attn", layers.norm(f"{name}.norm_self_att")
        self._attention_in = layers.dense(*(f"{attention}.{part}_proj" for part in "qkv"), norm=norm)
        self._attention_out = layers.dense(f"{attention}.o_proj")

        def keys(frames: int) -> Float32:
            """Shaw et al. 2018: all heads share one key for each distance."""
            distances = config.max_position_embeddings + np.arange(frames - 1, -frames, -1)
            return layers.tensors[f"{attention}.rel_pos_emb.weight"][None, distances]

        no_biases = np.zeros((2, config.num_attention_heads, config.head_dim), np.float32)
        self._attention = RelativeAttention(layers, attention, keys, self._context, no_biases)
        self._norm = layers.norm(f"{name}.norm_out")

    def __call__(self, hidden: Float32) -> Float32:
        """It overwrites `hidden`."""
        self._feeds[0].add_to(hidden)
        self._attention_out.add_to(hidden, self._attention(self._attention_in(hidden), self._context))
        filtered = self._convolution.filtered(hidden, 2 if self._halves_frames else 1)
        if self._halves_frames:
            hidden = (hidden[:-1:2] + hidden[1::2]) / 2
        self._convolution.add_to(hidden, filtered)
        self._feeds[1].add_to(hidden)
        return self._norm(hidden)
