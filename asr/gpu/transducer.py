"""A TDT model: its encoder over a batch, and then our search, with one exchange with the device a step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from transformers import ParakeetForTDT

from asr.frames.engines import Clip, searchers
from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.frames.posteriors import Posteriors
from asr.frames.search.searcher import Found, Pruning
from asr.gpu.features import parakeet_batch
from asr.gpu.models import compute_in, compute_type, load_model
from asr.gpu.steps import Steps
from asr.gpu.transfer import Download, posteriors_of, pruned
from asr.settings import Settings
from asr.support.arrays import Float32, Indices

_SPARE_STEPS = 16


class TransducerRunner:
    def __init__(self, checkpoint: ParakeetCheckpoint, settings: Settings, device: torch.device) -> None:
        self._checkpoint, self._device, self._dtype = checkpoint, device, compute_type(device, settings)
        self.model = load_model(ParakeetForTDT, checkpoint.name, checkpoint.folder, device, self._dtype)
        compute_in(self.model.encoder_projector, torch.float32)
        for part in (self.model.decoder, self.model.joint):
            part.float()
        (self._searcher,) = searchers(checkpoint, settings).values()

    def transduce(self, clips: Sequence[Clip], pruning: Pruning) -> list[Found]:
        bins, samples = self._checkpoint.config.encoder_config.num_mel_bins, [clip.samples for clip in clips]
        inputs, mask = parakeet_batch(samples, self._checkpoint.features, bins, self._device)
        encoded = self.model.get_audio_features(inputs.to(self._dtype), mask)
        (counts,) = Download(encoded.attention_mask.sum(1)).arrays()
        return self._searcher.search_transducer(_Joint(self.model, encoded.pooler_output, counts), pruning)


class _Joint:
    """As `lockstep.Joint`. A slot holds each LSTM layer's output and cell, and the prediction."""

    def __init__(self, model: Any, encoded: Tensor, counts: np.ndarray) -> None:
        config, self._model, self._encoded = model.config, model, encoded.flatten(0, 1)
        self.durations, self.max_symbols = np.array(config.durations, np.int32), config.max_symbols_per_step
        self.frames: Sequence[int] = counts.tolist()
        self._places = np.flatnonzero(np.arange(encoded.shape[1]) < counts[:, None])
        self._slots = encoded.new_zeros(1, 2 * config.num_decoder_layers + 1, encoded.shape[2])
        self._filled, self._size = 1, 0

    def step(self, new: Indices, rows: Indices) -> tuple[Posteriors, Float32]:
        self._make_room(max(len(new), len(rows)))
        numbers = np.zeros((5, self._size), np.int64)
        numbers[:2, : len(new)], numbers[2] = new.T, self._filled + np.arange(self._size)
        numbers[3:, : len(rows)] = self._places[rows[:, 0]], rows[:, 1]
        self._filled += len(new)  # The padding's slots are filled again.
        *fields, of_durations = Download(*self._steps.take(self._step, numbers)).arrays()
        return posteriors_of(fields, slice(len(rows))), of_durations[: len(rows)].copy()

    def _make_room(self, count: int) -> None:
        """Steps are padded to one size. That and the slots double, so that they seldom change."""
        size = max(self._size, 1 << count.bit_length())
        if is_full := self._filled + size > len(self._slots):
            more = self._slots.new_empty(self._filled + _SPARE_STEPS * size, *self._slots.shape[1:])
            self._slots = torch.cat([self._slots, more])
        if is_full or size > self._size:
            self._size, self._steps = size, Steps(self._slots.device)

    def _step(self, numbers: Tensor) -> tuple[Tensor, ...]:
        (tokens, before, fresh, places, slots), decoder = numbers, self._model.decoder
        output, states, filled = decoder.embedding(tokens), self._slots[before].unbind(1), list[Tensor]()
        for layer, weights in enumerate(decoder.lstm.all_weights):
            filled += torch.lstm_cell(output, states[2 * layer : 2 * layer + 2], *weights)
            output = filled[-2]
        self._slots[fresh] = torch.stack([*filled, decoder.decoder_projector(output)], 1)
        logits = self._model.joint(self._slots[slots, -1], self._encoded[places])
        of_tokens, of_durations = logits.tensor_split([-len(self.durations)], 1)
        return *pruned(of_tokens.log_softmax(1)), of_durations.log_softmax(1)
