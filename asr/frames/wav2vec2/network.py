"""wav2vec 2.0 (Baevski et al. 2020) with a CTC head, XLS-R's order of norms, and MMS's adapters."""

from functools import lru_cache

import numpy as np
import scipy.fft

from asr.frames.networks import pointwise
from asr.frames.networks.attention import attend
from asr.frames.networks.layers import Layers, Norm
from asr.frames.networks.transducer import Transducer
from asr.frames.wav2vec2.checkpoint import Wav2Vec2Checkpoint
from asr.frames.wav2vec2.config import Wav2Vec2Config
from asr.frames.wav2vec2.waveform_front import WaveformFront
from asr.support.arrays import Float32

_FEED_ROWS = 192  # in int8, so that the wide hidden layer never leaves the cache
_HELD_LANGUAGES = 4


class Wav2Vec2:
    transducer: Transducer | None = None

    def __init__(self, checkpoint: Wav2Vec2Checkpoint, layers: Layers) -> None:
        config = checkpoint.config
        self.precision, self._checkpoint, self._config = layers.precision, checkpoint, config
        self._front = WaveformFront(layers, config)
        front_norm = layers.norm("feature_projection.layer_norm", config.layer_norm_eps)
        self._projection = layers.dense("feature_projection.projection", norm=front_norm)
        self._positions = _PositionConvolution(layers, config)
        names = [f"encoder.layers.{index}" for index in range(config.num_hidden_layers)]
        norms = [f"{name}.{part}" for name in names for part in ("layer_norm", "final_layer_norm")]
        # Without the stable order, each norm follows its sublayer, and so precedes the next one.
        norms.insert(len(norms) if config.do_stable_layer_norm else 0, "encoder.layer_norm")
        *entries, self._norm = (layers.norm(name, config.layer_norm_eps) for name in norms)
        self._blocks = [
            _Block(layers, name, config, *entries[2 * index : 2 * index + 2])
            for index, name in enumerate(names)
        ]
        self._language_layers = lru_cache(_HELD_LANGUAGES)(self._load_language)

    def encode(self, samples: Float32, language: str) -> Float32:
        own = self._language_layers(language if self._checkpoint.has_language_weights else "")
        samples = samples.astype(np.float32)
        if self._checkpoint.features.do_normalize and len(samples):
            samples = (samples - samples.mean()) / np.sqrt(samples.var() + np.float32(1e-7))
        hidden = self._projection(self._front(samples))
        hidden += self._positions(hidden)
        for index, block in enumerate(self._blocks):
            hidden = block(hidden)
            own.adapt(index, hidden)
        scores = own.head(self._norm(hidden))
        if self._checkpoint.has_two_blanks(language):
            scores[:, 0], scores[:, 1] = np.logaddexp(scores[:, 0], scores[:, 1]), scores.min(axis=1)
        return pointwise.log_posteriors(scores)

    def _load_language(self, language: str) -> "_LanguageLayers":
        return _LanguageLayers(Layers(self._checkpoint.language_tensors(language)), self._config)


class _Block:
    def __init__(self, layers: Layers, name: str, config: Wav2Vec2Config, *norms: Norm) -> None:
        self._config, self._precision, self._norms = config, layers.precision, norms
        self._attention_in = layers.dense(*(f"{name}.attention.{part}_proj" for part in "qkv"), norm=norms[0])
        self._attention_out = layers.dense(f"{name}.attention.out_proj")
        self._feed_in = layers.dense(f"{name}.feed_forward.intermediate_dense", norm=norms[1])
        self._feed_out = layers.dense(f"{name}.feed_forward.output_dense")

    def __call__(self, hidden: Float32) -> Float32:
        """It may overwrite `hidden`."""
        is_stable = self._config.do_stable_layer_norm
        read = attend(self._attention_in(hidden), self._config.num_attention_heads, self._precision)
        hidden = hidden if is_stable else self._norms[0](hidden)
        self._attention_out.add_to(hidden, read)
        out = hidden if is_stable else self._norms[1](hidden)
        step = _FEED_ROWS if self._precision == "int8" else len(hidden)
        for first in range(0, len(hidden), step):
            rows = slice(first, first + step)
            self._feed_out.add_to(out[rows], self._feed_in(hidden[rows], gelu=True))
        return out


class _LanguageLayers:
    """The adapters, if any, and the output layer. They are small, and stay float."""

    def __init__(self, layers: Layers, config: Wav2Vec2Config) -> None:
        count = config.num_hidden_layers if config.adapter_attn_dim and config.do_stable_layer_norm else 0
        self.head = layers.dense("lm_head")
        self._adapters = [
            (
                layers.dense(f"{name}.linear_1", norm=layers.norm(f"{name}.norm")),
                layers.dense(f"{name}.linear_2"),
            )
            for name in (f"encoder.layers.{index}.adapter_layer" for index in range(count))
        ]

    def adapt(self, index: int, hidden: Float32) -> None:
        if self._adapters:
            narrow, widen = self._adapters[index]
            widen.add_to(hidden, pointwise.relu(narrow(hidden)))


class _PositionConvolution:
    """A grouped convolution of 128 taps. By overlap-save it takes a thirtieth of the multiplications."""

    def __init__(self, layers: Layers, config: Wav2Vec2Config) -> None:
        name, tensors = "encoder.pos_conv_embed.conv", layers.tensors
        self._taps, groups = config.num_conv_pos_embeddings, config.num_conv_pos_embedding_groups

        def spectra() -> Float32:
            is_old = f"{name}.weight_g" in tensors
            length, direction = (
                tensors[f"{name}.weight_{old}" if is_old else f"{name}.parametrizations.weight.original{new}"]
                for new, old in enumerate("gv")
            )
            weight = direction * (length / np.sqrt(np.square(direction).sum(axis=(0, 1))))
            by_group = weight.reshape(groups, -1, *weight.shape[1:]).transpose(0, 3, 2, 1)
            return scipy.fft.rfft(by_group[:, ::-1], 2 * self._taps, axis=1)

        self._spectra = layers.derived(name, spectra)  # (groups, frequencies, inputs, outputs)
        self._bias = tensors[f"{name}.bias"]

    def __call__(self, hidden: Float32) -> Float32:
        (frames, width), taps = hidden.shape, self._taps
        blocks = -(-frames // taps)
        padded = np.pad(hidden, ((taps // 2, (blocks + 1) * taps - frames - taps // 2), (0, 0)))
        pieces = np.stack([padded[block * taps : (block + 2) * taps] for block in range(blocks)], axis=1)
        spectra = scipy.fft.rfft(pieces, axis=0).reshape(taps + 1, blocks, len(self._spectra), -1)
        products = (spectra.transpose(2, 0, 1, 3) @ self._spectra).transpose(2, 1, 0, 3)
        valid = scipy.fft.irfft(products, axis=1)[:, taps - 1 : -1]
        return pointwise.gelu(valid.reshape(-1, width)[:frames] + self._bias)
