"""Granite for fine-tuning. It hears one clip with no padding, which is far quicker than transformers'."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from asr.frames.granite.checkpoint import GraniteCheckpoint
from asr.frames.granite.config import GraniteEncoderConfig
from asr.frames.granite.features import granite_features
from asr.frames.granite.network import outside_pauses
from asr.frames.networks.conformer import depthwise_weights
from asr.frames.networks.layers import Layers
from asr.support.arrays import Float32
from asr.training.finetune.frame_network import CtcNetwork
from asr.training.finetune.network import UPDATE_SCALE, Example
from asr.training.low_rank import Arithmetic, LowRankLinear

_TEMPOS = (0.9, 1.2)
_BANDS, _WIDEST_BAND = 2, 0.15  # of the bins
_ROWS_A_GAP, _GAP_ROWS = 80, (2, 9)  # of 20 ms
_RIDGE = 1e-3


class _Source(NamedTuple):
    """Makes modules from the checkpoint's tensors."""

    layers: Layers
    arithmetic: Arithmetic
    rank: int

    def linear(self, *names: str) -> tuple[Float32, Float32]:
        weights = [self.layers.tensors[f"{name}.weight"] for name in names]
        return np.concatenate(weights), np.concatenate([self.layers.bias(name) for name in names])

    def dense(self, *names: str) -> LowRankLinear:
        return LowRankLinear(self, names, self.arithmetic, self.rank, UPDATE_SCALE)

    def tensor(self, name: str) -> Tensor:
        return torch.tensor(self.layers.tensors[name])

    def norm(self, name: str) -> nn.LayerNorm:
        state = {part: self.tensor(f"{name}.{part}") for part in ("weight", "bias")}
        (norm := nn.LayerNorm(len(state["bias"]))).load_state_dict(state)
        return norm.requires_grad_(False)


class AdaptedGranite(CtcNetwork):
    steps_at_once = 4

    def __init__(self, checkpoint: GraniteCheckpoint, rank: int, arithmetic: Arithmetic) -> None:
        super().__init__(checkpoint)
        self._features, self._config = checkpoint.features, checkpoint.config.encoder_config
        self.threads = min(torch.get_num_threads(), 2) if arithmetic.is_int8 else 1
        # The kernels read and write float32, so that any other type would be copied to and fro.
        dtype = torch.float32 if arithmetic.is_int8 else arithmetic.dtype
        source = _Source(Layers(checkpoint.tensors), Arithmetic(dtype, arithmetic.is_int8, True), rank)
        frozen, count = source._replace(rank=0), self._config.num_hidden_layers
        self.input = frozen._replace(arithmetic=Arithmetic(torch.float32)).dense("encoder.input_linear")
        # All layers are updated: in noise, leaving out even the first two slows the learning.
        blocks = [_Block(source, self._config, index) for index in range(count)]
        self.lower, self.upper = nn.Sequential(*blocks[: count // 2]), nn.Sequential(*blocks[count // 2 :])
        self.head, self.token_states = frozen.dense("encoder.out"), frozen.dense("encoder.out_mid")

    def forward(self, example: Example, *, is_varied: bool = False) -> list[Tensor]:
        fewest, bins = self._config.hops * self._features.hop_length, self._config.num_mel_bins
        samples = np.pad(example.samples, (0, max(2 * fewest - len(example.samples), 0)))
        features = granite_features(samples, self._features, bins)
        if is_varied:  # Seeded by the example, so that a resumed run goes the same way.
            features = _varied(features, bins, np.random.default_rng([len(samples), *example.tokens]))
        hidden = self.lower(self.input(self.input.weight.new_tensor(features)))
        last = middle = self.head(hidden).float().log_softmax(1)
        rows = torch.arange(len(hidden), device=hidden.device)
        if example.language == "en":  # As at run time.
            rows = rows[outside_pauses(middle[:, self._tokens.blank].detach().cpu().numpy())]
        if len(rows):
            hidden = self.upper(hidden[rows] + self.token_states(middle[rows].exp()))
            last = middle.index_copy(0, rows, self.head(hidden).float().log_softmax(1))
        return [last, middle]

    def _sharper(self, factor: float) -> dict[str, Tensor]:
        """The middle layer shares the head, so the last norm changes, and makes up for the head's bias."""
        head, bias = self._stored("encoder.out.weight"), self._stored("encoder.out.bias")
        emphasis = torch.ones(len(bias))
        emphasis[self._tokens.blank] = len(bias) ** 0.5  # It is every token's rival.
        head, bias = (head - head.mean(0)) * emphasis[:, None], (bias - bias.mean()) * emphasis
        shift = torch.linalg.solve(head.T @ head + _RIDGE * torch.eye(head.shape[1]), head.T @ bias)
        norm = f"encoder.layers.{self._config.num_hidden_layers - 1}.norm_out"
        return {
            f"{norm}.weight": factor * self._stored(f"{norm}.weight"),
            f"{norm}.bias": factor * self._stored(f"{norm}.bias") + (factor - 1) * shift,
        }


def _varied(features: Float32, bins: int, random: np.random.Generator) -> Float32:
    """At another tempo, with some bands and moments blanked out (SpecAugment, Park et al. 2019)."""
    rows = features[np.arange(0, len(features) - 0.5, random.uniform(*_TEMPOS)).astype(int)]
    mean = (rows := rows.reshape(len(rows), -1, bins)).mean(axis=0)
    for width in random.integers(1 + round(_WIDEST_BAND * bins), size=_BANDS):
        first = random.integers(1 + bins - width)
        rows[..., first : first + width] = mean[:, first : first + width]
    for first in random.integers(len(rows), size=len(rows) // _ROWS_A_GAP):
        rows[first : first + random.integers(*_GAP_ROWS)] = mean
    return rows.reshape(len(rows), -1)


class _Block(nn.Module):
    """Its states are float32, whatever its products are."""

    def __init__(self, source: _Source, config: GraniteEncoderConfig, index: int) -> None:
        super().__init__()
        name, self._halves_frames = f"encoder.layers.{index}", index in config.subsample_layers
        self.feeds = nn.ModuleList(
            nn.Sequential(
                source.norm(f"{name}.norm_{part}"),
                source.dense(f"{name}.{part}.linear1"),
                nn.SiLU(),
                source.dense(f"{name}.{part}.linear2"),
            )
            for part in ("feed_forward1", "feed_forward2")
        )
        self.attention = nn.Sequential(
            source.norm(f"{name}.norm_self_att"),
            source.dense(*(f"{name}.self_attn.{part}_proj" for part in "qkv")),
            _Attention(source.tensor(f"{name}.self_attn.rel_pos_emb.weight"), config),
            source.dense(f"{name}.self_attn.o_proj"),
        )
        self.convolution = nn.Sequential(
            source.norm(f"{name}.norm_conv"),
            source.dense(f"{name}.conv.pointwise_lin1"),
            nn.GLU(),
            _Depthwise(source, f"{name}.conv"),
        )
        self.convolved = nn.Sequential(nn.SiLU(), source.dense(f"{name}.conv.pointwise_lin2"))
        self.norm = source.norm(f"{name}.norm_out")

    def forward(self, hidden: Tensor) -> Tensor:
        hidden = hidden.add(self.feeds[0](hidden), alpha=0.5)
        hidden = hidden + self.attention(hidden)
        filtered = self.convolution(hidden)
        if self._halves_frames:
            hidden, filtered = (hidden[:-1:2] + hidden[1::2]) / 2, filtered[:-1:2]
        hidden = hidden + self.convolved(filtered)
        return self.norm(hidden.add(self.feeds[1](hidden), alpha=0.5))


class _Attention(nn.Module):
    """Within blocks of frames. All heads share one key for each distance (Shaw et al. 2018)."""

    def __init__(self, distances: Tensor, config: GraniteEncoderConfig) -> None:
        super().__init__()
        self._heads, self._context = config.num_attention_heads, config.context_size
        reach = config.max_position_embeddings + torch.arange(self._context - 1, -self._context, -1)
        self.distances = nn.Buffer(distances[reach], persistent=False)

    def forward(self, rows: Tensor) -> Tensor:
        return torch.cat([self._read(block) for block in rows.float().split(self._context)])

    def _read(self, rows: Tensor) -> Tensor:
        count = len(rows)
        queries, keys, values = (
            each.transpose(0, 1) for each in rows.view(count, 3, self._heads, -1).unbind(1)
        )
        by_distance = queries @ self.distances[self._context - count : self._context + count - 1].T
        places = torch.arange(count, device=rows.device)
        scores = by_distance.gather(2, (count - 1 + places - places[:, None]).expand(self._heads, -1, -1))
        scale = queries.shape[2] ** -0.5
        weights = scores.baddbmm(queries, keys.mT, beta=scale, alpha=scale).softmax(2)
        return (weights @ values).transpose(0, 1).flatten(1)


class _Depthwise(nn.Module):
    """With the batch norm folded in."""

    def __init__(self, source: _Source, name: str) -> None:
        super().__init__()
        taps, bias = depthwise_weights(source.layers, name)
        self.taps = nn.Buffer(torch.from_numpy(taps), persistent=False)
        self.bias = nn.Buffer(torch.from_numpy(bias), persistent=False)

    def forward(self, rows: Tensor) -> Tensor:
        return _Filter.apply(rows.float(), self.taps, self.bias)


class _Filter(torch.autograd.Function):
    """PyTorch's own convolution compiles a kernel for every length, and wants the channels first."""

    @staticmethod
    def forward(context: Any, rows: Tensor, taps: Tensor, bias: Tensor) -> Tensor:
        context.taps = taps
        return _filtered(rows, taps).add_(bias)

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _filtered(gradients[0], context.taps.flip(0)), None, None


def _filtered(rows: Tensor, taps: Tensor) -> Tensor:
    out = rows * taps[middle := len(taps) // 2]
    for shift in range(1, middle + 1):
        out[shift:].addcmul_(rows[:-shift], taps[middle - shift])
        out[:-shift].addcmul_(rows[shift:], taps[middle + shift])
    return out
