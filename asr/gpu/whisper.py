"""Whisper's operations. Each item brings its audio, and the encoder's states of recent audio are kept."""

import copy
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from transformers import WhisperForConditionalGeneration

from asr.denoise import adapter_file
from asr.denoise.adapter import Adapter
from asr.denoise.onnx_model import MODELS
from asr.gpu.features import whisper_batch
from asr.gpu.models import compute_type, load_model
from asr.gpu.transfer import Download, entropy, finite, stacked, upload
from asr.gpu.whisper_decoder import Encoded, decode, encode, follow_heads
from asr.gpu.whisper_search import BatchSearch
from asr.settings import Settings
from asr.support.arrays import Float32
from asr.whisper.alignment import looks, token_starts
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.device_engine import Audio, Question
from asr.whisper.engine import ForcedAlignment, TokenGraph
from asr.whisper.features import POSITIONS, WINDOW_FRAMES
from asr.whisper.tokens import Tokens

_FORBIDDEN = -1e4
_KEY_STEP = 16  # Attention's kernels copy weights that are not aligned so.
_KEPT_SHARE, _KEPT_WINDOWS = 0.04, 64  # for encoded audio: of a card's memory, and without a card


class WhisperRunner:
    def __init__(self, checkpoint: Checkpoint, settings: Settings, device: torch.device) -> None:
        self._checkpoint, self._settings, self._device = checkpoint, settings, device
        self._tokens, self._dtype = Tokens(checkpoint), compute_type(device, settings, bears_float16=True)
        self.model = load_model(
            WhisperForConditionalGeneration, checkpoint.name, checkpoint.folder, device, self._dtype
        )
        self.model.proj_out = copy.deepcopy(self.model.proj_out).float()  # It is tied to the embeddings.
        config = self.model.config
        upper = (
            range(config.decoder_layers // 2, config.decoder_layers),
            range(config.decoder_attention_heads),
        )
        follow_heads(self.model, checkpoint.alignment_heads or list(product(*upper)))
        forbidden = np.zeros(config.vocab_size, np.float32)
        forbidden[self._tokens.end + 1 :] = forbidden[self._tokens.suppressed] = _FORBIDDEN
        self._forbidden = upload(forbidden, device, torch.float32)
        self._vocabulary = cache(partial(self._tokens.vocabulary, settings.favoured_terms))
        self._kept, self._room = OrderedDict[bytes, Tensor](), _KEPT_WINDOWS
        if device.type == "cuda":
            size = config.max_source_positions * config.d_model * self._dtype.itemsize
            self._room = int(_KEPT_SHARE * torch.cuda.get_device_properties(device).total_memory / size)

    def states(self, questions: Sequence[Question]) -> Iterator[Any]:
        """The encoder's for the audio, in float16."""
        return _audio_states(questions, Download(self._encoded(questions).states.half()))

    def languages(self, questions: Sequence[Question]) -> Iterator[Float32]:
        """`about` is spans of positions. For each, the languages' logits from it and the padding alone."""
        width, encoded = max(len(each.about) for each in questions), self._encoded(questions)
        hears = np.ones((len(questions), width, encoded.states.shape[1]), bool)
        for own, question in zip(hears, questions, strict=True):
            for row, span in zip(
                own[:, : question.views[0].encoding.audio_positions], question.about, strict=False
            ):
                row[:], row[slice(*span)] = False, True
        weights = torch.where(upload(hears, self._device, torch.bool), encoded.weights, _FORBIDDEN)
        tokens = torch.full((len(questions), width), self._tokens.start, device=self._device)
        itself = torch.eye(width, dtype=torch.bool, device=self._device).expand(len(questions), -1, -1)
        states = decode(self.model, Encoded(encoded.states, weights), tokens, 0 * tokens, itself).states
        marks = self.model.proj_out.weight[upload(list(self._tokens.languages.values()), self._device)]
        return _language_logits(questions, Download(states @ marks.T))

    def search(self, questions: Sequence[Question], context: Sequence[int], beam: int) -> list[TokenGraph]:
        """`about` is a `SearchRequest` without its views, vocabulary and context.

        The call names the `beam`, as a wider one in the batch would bring each of the others more choices.
        """
        requests = [
            replace(
                each.about,
                views=each.views,
                context=context,
                vocabulary=self._vocabulary(each.about.language),
            )
            for each in questions
        ]
        search = BatchSearch(self.model, self._tokens, self._forbidden, requests, self._encoded(questions))
        return search.run(beam + 1)

    def align(self, questions: Sequence[Question]) -> Iterator[ForcedAlignment]:
        """`about` is a language and a text's tokens."""
        texts = [[*self._tokens.prompt(each.about[0]), *each.about[1]] for each in questions]
        length, counts = max(map(len, texts)), [len(each.views) for each in questions]
        tokens = upload(
            np.repeat([np.pad(text, (0, length - len(text))) for text in texts], counts, 0), self._device
        )
        sees = torch.ones(1, length, length, dtype=torch.bool, device=self._device).tril()
        places = torch.arange(length, device=self._device)[None]
        decoded = decode(self.model, self._encoded(questions), tokens, places, sees)
        weights = upload(
            [view.weight for each in questions for view in each.views], self._device, torch.float32
        )
        parts = zip(*(each.split(counts) for each in (tokens, weights, *decoded)), strict=True)
        downloads = [
            self._forced(question, len(text), *own)
            for question, text, own in zip(questions, texts, parts, strict=True)
        ]
        return map(_alignment, downloads)

    def _forced(
        self, question: Question, end: int, tokens: Tensor, weights: Tensor, states: Tensor, focus: Tensor
    ) -> Download:
        first = end - len(question.about[1]) - 1  # the row that predicts the first token
        positions, mixed = question.views[0].encoding.audio_positions, torch.tensordot(weights, states, 1)
        every = torch.cat([mixed[None], states]) if len(states) > 1 else mixed[None]
        logits = self.model.proj_out(every[:, first : end - 1])
        allowed = logits + self._forbidden
        scores = logits.take_along_dim(tokens[:1, first + 1 : end, None], 2)[..., 0] - allowed.logsumexp(2)
        return Download(
            scores.expand(len(states) + 1, -1).contiguous(),
            entropy(allowed[0].log_softmax(1)),
            torch.tensordot(weights, focus[:, first:end, :positions], 1),
            self.model.proj_out(mixed[0]).softmax(0)[self._tokens.no_speech],
        )

    def _encoded(self, questions: Sequence[Question]) -> Encoded:
        """A row for each view."""
        wanted: list[Audio] = [view.encoding for each in questions for view in each.views]
        for is_adapted in (False, True):
            own = (each for each in wanted if (each.phones is not None) == is_adapted)
            if fresh := {each.key: each for each in own if each.key not in self._kept}:
                self._encode(
                    self._adapted_encoder if is_adapted else self.model.model.encoder, [*fresh.values()]
                )
        for each in wanted:
            self._kept.move_to_end(each.key)
        rows = [self._kept[each.key] for each in wanted]
        while len(self._kept) > self._room:
            self._kept.popitem(last=False)
        weights = self._keys(wanted)[1]
        states = torch.nn.utils.rnn.pad_sequence(
            [rows[0].new_zeros(weights.shape[2], rows[0].shape[1]), *rows], True
        )
        return Encoded(states[1:], weights)

    def _encode(self, encoder: Any, audio: Sequence[Audio]) -> None:
        features = whisper_batch([each.power for each in audio], self._device)
        if phones := [each.phones for each in audio if each.phones is not None]:
            features = torch.cat([features, stacked(phones, WINDOW_FRAMES, self._device).mT], 1)
        (positions, weights), is_whole = self._keys(audio), all(each.stride == 1 for each in audio)
        if is_whole:
            positions = positions[:, :POSITIONS]
        states = encode(encoder, features.to(self._dtype), positions, None if is_whole else weights)
        for each, own in zip(audio, states, strict=True):
            self._kept[each.key] = own[: len(each.positions()[0])].clone()

    def _keys(self, audio: Sequence[Audio]) -> tuple[Tensor, Tensor]:
        """The positions that are computed, and `Encoded.weights`."""
        found = [each.positions() for each in audio]
        shape = len(audio), -(-max(len(own) for own, _ in found) // _KEY_STEP) * _KEY_STEP
        positions, weights = np.zeros(shape, np.int64), np.full(shape, _FORBIDDEN, np.float32)
        for row, (own, counts) in enumerate(found):
            positions[row, : len(own)], weights[row, : len(own)] = own, np.log(counts)
        return upload(positions, self._device), upload(weights[:, None], self._device, self._dtype)

    @cached_property
    def _adapted_encoder(self) -> Any:
        folder = Path(self._settings.enhancement_model or MODELS)
        adapter = Adapter(adapter_file(folder, *self._checkpoint.base_checkpoints))
        encoder = copy.deepcopy(self.model.model.encoder)
        groups = [["conv1"], ["conv2"]]
        for layer in (f"layers.{index}" for index in range(len(encoder.layers))):
            groups.append([f"{layer}.self_attn.{part}_proj" for part in "qkv"])
            groups += [[f"{layer}.{part}"] for part in ("self_attn.out_proj", "fc1", "fc2")]
        for names in groups:
            whole = [f"encoder.{name}" for name in names]
            weight = adapter.adapted(whole[0], self._checkpoint.linear(*whole)[0])
            for name, own in zip(names, np.split(weight, len(names)), strict=True):
                parameter = torch.nn.Parameter(upload(own, self._device, self._dtype), requires_grad=False)
                encoder.get_submodule(name).weight = parameter
        return encoder


def _audio_states(questions: Sequence[Question], download: Download) -> Iterator[Any]:
    for question, states in zip(questions, *download.arrays(), strict=True):
        yield states[: question.views[0].encoding.audio_positions].copy()


def _language_logits(questions: Sequence[Question], download: Download) -> Iterator[Float32]:
    for question, logits in zip(questions, *download.arrays(), strict=True):
        yield finite(logits[: len(question.about)].copy())


def _alignment(download: Download) -> ForcedAlignment:
    scores, entropies, focus, no_speech = (each.copy() for each in download.arrays())
    sharpness = looks(focus[:-1], focus.shape[1])[1]
    return ForcedAlignment(finite(scores), entropies, sharpness, token_starts(focus), float(no_speech))
