"""The gain networks. Every layer is a matrix product, which a CPU trains fastest."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from asr.denoise.spectrum import BINS, LOG_SCALE, SUMMARY_SIZE
from asr.second_pass.feedback import REFINER_MAPS


def _fold(frames: Tensor, width: int) -> Tensor:
    """Join or split neighbouring frames, so that each has `width` values."""
    return frames.reshape(frames.shape[0], -1, width)


class _Convolution(nn.Module):
    def __init__(self, width: int, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.norm = nn.LayerNorm(width)
        self.mix = nn.Linear(3 * width, width)
        self.out = nn.Linear(width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        normal, reach = self.norm(hidden), 2 * self.dilation
        padded = functional.pad(normal, (0, 0, self.dilation, self.dilation))
        context = torch.cat([padded[:, :-reach], normal, padded[:, reach:]], dim=-1)
        return hidden + self.out(functional.silu(self.mix(context)))


class _Attention(nn.Module):
    """Lets a frame compare itself with the whole window, where the same noise and voice recur."""

    def __init__(self, width: int, heads: int = 4, head_width: int = 32) -> None:
        super().__init__()
        self.shape = (3, heads, head_width)
        self.norm = nn.LayerNorm(width)
        self.project = nn.Linear(width, 3 * heads * head_width)
        self.out = nn.Linear(heads * head_width, width)

    def forward(self, hidden: Tensor) -> Tensor:
        projected = self.project(self.norm(hidden)).reshape(hidden.shape[0], -1, *self.shape)
        query, key, value = projected.permute(2, 0, 3, 1, 4)
        attended = functional.scaled_dot_product_attention(query, key, value)
        return hidden + self.out(attended.transpose(1, 2).flatten(2))


class _UNet(nn.Module):
    """Works at 50 frames a second, and at half the rate for each further width."""

    def __init__(self, maps: int, widths: Sequence[int], middle: nn.Module) -> None:
        super().__init__()
        self.enter = nn.Linear(2 * maps * BINS, widths[0])
        self.summary = nn.Linear(SUMMARY_SIZE, widths[0])
        self.before = nn.ModuleList(_Convolution(width, 1) for width in widths[:-1])
        self.down = nn.ModuleList(nn.Linear(2 * fine, coarse) for fine, coarse in pairwise(widths))
        self.middle = middle
        self.up = nn.ModuleList(nn.Linear(coarse, 2 * fine) for fine, coarse in pairwise(widths))
        self.after = nn.ModuleList(_Convolution(width, 1) for width in widths[:-1])

    def forward(self, maps: Tensor, summary: Tensor) -> Tensor:
        hidden = self.enter(_fold(maps, self.enter.in_features)) + self.summary(summary)[:, None]
        skips = []
        for block, down in zip(self.before, self.down, strict=True):
            skips.append(block(hidden))
            hidden = down(_fold(skips[-1], 2 * hidden.shape[-1]))
        hidden = self.middle(hidden)
        for skip, up, block in zip(skips[::-1], self.up[::-1], self.after[::-1], strict=True):
            hidden = block(skip + up(hidden).reshape_as(skip))
        return hidden


def _head(width: int, size: int) -> nn.Linear:
    head = nn.Linear(width, size)
    nn.init.zeros_(head.weight)
    nn.init.zeros_(head.bias)
    return head


class GainNetwork(nn.Module):
    """From the standardised noisy spectrum to the gain's logit, the noise and the logit of babble."""

    def __init__(self, widths: Sequence[int] = (192, 192, 192)) -> None:
        super().__init__()
        fine, coarse = widths[0], widths[-1]
        middle = [_Convolution(coarse, 1), _Attention(coarse), _Convolution(coarse, 2), _Attention(coarse)]
        self.body = _UNet(1, widths, nn.Sequential(*middle, _Convolution(coarse, 1)))
        self.last = nn.Sequential(_Convolution(fine, 1), nn.LayerNorm(fine))
        self.offset_head = _head(fine, 2 * BINS)
        self.slope_head = _head(fine, BINS)
        self.noise_head = _head(fine, BINS)
        self.babble_head = _head(fine, 1)

    def forward(self, maps: Tensor, summary: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        hidden = self.last(self.body(maps, summary))
        # A slope on the input itself passes the fine detail that the hidden layers are too narrow for.
        slope = self.slope_head(hidden).float().repeat(1, 1, 2)
        logit = 2 * (_fold(self.offset_head(hidden).float(), BINS) + _fold(slope, BINS) * maps)
        noise = _fold(self.noise_head(hidden).float().repeat(1, 1, 2), BINS)
        return logit, noise, self.babble_head(hidden).float().mean(dim=(1, 2))


class Refiner(nn.Module):
    """From `StateFeedback.refiner_input` to a corrected logit. Untrained, it corrects nothing."""

    def __init__(self, widths: Sequence[int] = (128, 128)) -> None:
        super().__init__()
        fine, coarse = widths[0], widths[-1]
        middle = nn.Sequential(_Convolution(coarse, 1), _Convolution(coarse, 2))
        self.body = _UNet(REFINER_MAPS, widths, middle)
        self.norm = nn.LayerNorm(fine)
        self.offset_head = _head(fine, 2 * BINS)

    def forward(self, maps: Tensor, summary: Tensor) -> Tensor:
        correction = self.offset_head(self.norm(self.body(maps, summary))).float()
        return LOG_SCALE * maps[..., :BINS] + _fold(correction, BINS)
