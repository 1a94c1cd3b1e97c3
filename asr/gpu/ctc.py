"""CTC models: clips in, pruned posteriors out."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from transformers import AutoFeatureExtractor, AutoModelForCTC

from asr.errors import ModelError
from asr.features.mel import RATE
from asr.frames.engines import Clip
from asr.frames.granite.network import PAUSE_MARGIN, SURE_BLANK, VOICE_DEPTH
from asr.frames.posteriors import Posteriors
from asr.gpu.features import granite_batch, normalised, parakeet_batch, waveform_batch
from asr.gpu.models import compute_in, compute_type, load_model
from asr.gpu.transfer import Download, length_mask, posteriors_of, pruned, upload
from asr.settings import Settings
from asr.support.arrays import Float32

_HELD_LANGUAGES = 8
_LEAST_SAMPLES = RATE // 2  # for a network of which nothing else is known

Outputs = tuple[Tensor, Tensor]
"""Logits of (clips, frames, tokens), and each clip's number of frames."""


class CtcRunner:
    """Any architecture. Padding may reach its frames, so only clips of equal length run together."""

    def __init__(self, checkpoint: Any, settings: Settings, device: torch.device) -> None:
        self._checkpoint, self._device, dtype = checkpoint, device, compute_type(device, settings)
        self.model = load_model(AutoModelForCTC, checkpoint.name, checkpoint.folder, device, dtype)
        self._dtype, self._settings = dtype, settings
        compute_in(getattr(self.model, "ctc_head", None) or self.model.lm_head, torch.float32)
        self._prepare()

    def posteriors(self, clips: Sequence[Clip]) -> Iterator[Posteriors]:
        order, downloads = sorted(range(len(clips)), key=lambda index: self._group(clips[index])), []
        for _, group in groupby((clips[index] for index in order), self._group):
            samples, languages = zip(*group, strict=True)
            logits, counts = self._outputs(samples, languages[0])
            if self._checkpoint.has_two_blanks(languages[0]):
                logits[..., 0], logits[..., 1] = logits[..., :2].logsumexp(-1), logits.amin(-1)
            downloads.append(Download(counts, *pruned(logits.log_softmax(-1))))
        return _in_order(downloads, order)

    def _prepare(self) -> None:
        try:
            self._extractor = AutoFeatureExtractor.from_pretrained(self._checkpoint.folder)
        except (OSError, ValueError, ImportError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise ModelError(
                f"{self._checkpoint.name}: cannot load its feature extractor: {cause}"
            ) from error

    def _group(self, clip: Clip) -> Any:
        """Equal for clips that may run together."""
        return len(clip.samples)

    def _outputs(self, clips: Sequence[Float32], language: str) -> Outputs:
        padded = [np.pad(clip, (0, max(_LEAST_SAMPLES - len(clip), 0))) for clip in clips]
        inputs = self._extractor(padded, sampling_rate=RATE, return_tensors="pt")
        logits = self.model(**inputs.to(self._device, dtype=self._dtype)).logits
        return logits, upload([logits.shape[1]] * len(clips), self._device)


class GraniteRunner(CtcRunner):
    """It calls the model's layers itself, to get the middle's posteriors and skip pauses as the cores do."""

    def _prepare(self) -> None:
        compute_in(self.model.encoder.out, torch.float32)
        compute_in(self.model.encoder.out_mid, self._dtype)

    def posteriors(self, clips: Sequence[Clip]) -> Iterator[Posteriors]:
        config, encoder = self._checkpoint.config.encoder_config, self.model.encoder
        samples, half = [clip.samples for clip in clips], len(encoder.layers) // 2
        inputs, mask = granite_batch(
            samples, self._checkpoint.features, config.num_mel_bins, config.hops, self._device
        )
        lower = encoder.layers[:half]
        third, mask = self._through(lower[:VOICE_DEPTH], encoder.input_linear(inputs.to(self._dtype)), mask)
        middle, mask = self._through(lower[VOICE_DEPTH:], third, mask)
        early = encoder.out(middle).log_softmax(-1)
        is_kept, summary = self._outside_pauses(clips, early, mask), pruned(early)
        fed = middle + encoder.out_mid(early.exp_())
        del early
        # The kept frames move to the front. The length stays, as learning their number would mean waiting.
        fed = fed.take_along_dim((~is_kept).int().argsort(stable=True)[..., None], 1)
        upper, _ = self._through(encoder.layers[half:], fed, length_mask(is_kept.sum(1), mask.shape[1]))
        upper = upper.take_along_dim((is_kept.cumsum(1) - 1).clamp(min=0)[..., None], 1)
        last = encoder.out(torch.where(is_kept[..., None], upper, middle)).log_softmax(-1)
        voices = [third.half()] if self._settings.speaker_count else []
        return _in_order([Download(mask.sum(1), *pruned(last), *summary, *voices)], range(len(clips)))

    def _through(self, layers: Iterable[nn.Module], hidden: Tensor, mask: Tensor) -> tuple[Tensor, Tensor]:
        for layer in layers:
            hidden = layer(hidden, mask, self.model.encoder.attention_dists)
            mask = mask if hidden.shape[1] == mask.shape[1] else mask[:, 1::2]
        return hidden, mask

    def _outside_pauses(self, clips: Sequence[Clip], early: Tensor, mask: Tensor) -> Tensor:
        keeps_all = upload([[clip.language != "en"] for clip in clips], self._device, torch.bool)
        is_open = ((early[..., self._checkpoint.config.pad_token_id] < SURE_BLANK) | keeps_all) & mask
        return mask & (nn.functional.max_pool1d(is_open.float(), 2 * PAUSE_MARGIN + 1, 1, PAUSE_MARGIN) > 0)


class ParakeetRunner(CtcRunner):
    def _prepare(self) -> None:
        pass

    def _group(self, clip: Clip) -> Any:
        return 0

    def _outputs(self, clips: Sequence[Float32], language: str) -> Outputs:
        bins = self._checkpoint.config.encoder_config.num_mel_bins
        inputs, mask = parakeet_batch(clips, self._checkpoint.features, bins, self._device)
        logits = self.model(inputs.to(self._dtype), mask).logits
        return logits, self.model._get_subsampling_output_length(mask.sum(1))


class Wav2Vec2Runner(CtcRunner):
    def _prepare(self) -> None:
        config, first = self.model.config, self.model.base_model.feature_extractor.conv_layers[0]
        self._norm, self._reach = None, 1
        if config.feat_extract_norm == "group":
            self._norm = first.layer_norm = _MaskedNorm(first.layer_norm)
        for size, stride in reversed(list(zip(config.conv_kernel, config.conv_stride, strict=True))):
            self._reach = (self._reach - 1) * stride + size
        own = self.model.named_parameters()
        self._swapped = {name: each for name, each in own if "adapter_layer" in name or "lm_head" in name}
        self._language_weights = lru_cache(_HELD_LANGUAGES)(self._read_language)

    def _group(self, clip: Clip) -> Any:
        return clip.language if self._checkpoint.has_language_weights else ""

    def _outputs(self, clips: Sequence[Float32], language: str) -> Outputs:
        if self._checkpoint.has_language_weights:
            for parameter, weight in zip(
                self._swapped.values(), self._language_weights(language), strict=True
            ):
                parameter.data = weight
        inputs, mask = waveform_batch(clips, self._checkpoint.features, self._reach, self._device)
        config, lengths = self.model.config, mask.sum(1)
        if self._norm:
            self._norm.lengths = (lengths - config.conv_kernel[0]) // config.conv_stride[0] + 1
        logits = self.model(inputs.to(self._dtype), mask.long()).logits
        return logits, self.model._get_feat_extract_output_lengths(lengths)

    def _read_language(self, language: str) -> list[Tensor]:
        tensors, prefix = self._checkpoint.language_tensors(language), self._checkpoint.tensor_prefix
        own = self._swapped.items()
        return [upload(tensors[name.removeprefix(prefix)], self._device, each.dtype) for name, each in own]


class _MaskedNorm(nn.Module):
    """wav2vec2-base normalises each channel over time, where padding must not count."""

    lengths: Tensor

    def __init__(self, norm: nn.GroupNorm) -> None:
        super().__init__()
        self.weight, self.bias, self.eps = norm.weight, norm.bias, norm.eps

    def forward(self, hidden: Tensor) -> Tensor:
        plain = normalised(hidden.float(), length_mask(self.lengths, hidden.shape[2])[:, None], self.eps)
        return torch.addcmul(self.bias[:, None], plain.to(hidden.dtype), self.weight[:, None])


def _in_order(downloads: Sequence[Download], order: Sequence[int]) -> Iterator[Posteriors]:
    found = []
    for counts, *fields in (each.arrays() for each in downloads):
        for rows in enumerate(map(slice, counts.tolist())):
            middle = posteriors_of(fields[3:6], rows) if fields[3:] else None
            third = fields[6][rows].copy() if fields[6:] else None
            found.append(posteriors_of(fields[:3], rows)._replace(middle=middle, third=third))
    yield from (found[place] for place in np.argsort(order))
