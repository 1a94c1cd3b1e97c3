"""Many windows' beams over Whisper's decoder, with one exchange with the device a step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from asr.gpu.steps import Steps
from asr.gpu.transfer import Download, finite, length_mask, upload
from asr.gpu.whisper_decoder import Cache, Encoded, audio_memories, decode, looks
from asr.whisper.beam import Beam
from asr.whisper.engine import SearchRequest, TokenGraph
from asr.whisper.tokens import Tokens

_FIRST_ROOM = 256  # for tokens in the cache, which doubles when it is full
_LEAST_ACTIVE = 0.5  # With a smaller share of its windows still searching, the batch drops the others.


class BatchSearch:
    """`encoded` has a row for each view of each request. `forbidden` is added to the logits."""

    def __init__(
        self,
        model: Any,
        tokens: Tokens,
        forbidden: Tensor,
        requests: Sequence[SearchRequest],
        encoded: Encoded,
    ) -> None:
        self._model, self._forbidden, self._encoded, self._device = (
            model,
            forbidden,
            encoded,
            forbidden.device,
        )
        self._prompts = [tokens.prompt(each.language, each.context) for each in requests]
        room = model.config.max_target_positions - len(self._prompts[0])
        self._beams = [Beam(each, tokens.end, min(each.max_tokens, room)) for each in requests]
        self._width = max(each.beam for each in requests)
        self._hold(self._beams)

    def run(self, choices: int) -> list[TokenGraph]:
        """A hypothesis is offered its best so many tokens."""
        filled = self._read_prompts()
        steps = np.zeros((len(self._lanes), self._width, 2), np.int64)
        steps[:, 0, 0] = [each[-1] for each in self._prompts]
        while True:
            if (filled := filled + self._width) > self._sees.shape[2]:
                self._make_room(2 * self._sees.shape[2])
            if not (active := self._advance(*self._steps.take(lambda own: self._step(own, choices), steps))):
                return [beam.graph for beam in self._beams]
            if len(active) < _LEAST_ACTIVE * len(self._lanes):
                self._keep(active)
            steps = np.zeros((len(self._lanes), self._width, 2), np.int64)
            for own, beam in zip(steps, self._lanes, strict=True):
                if beam.live:
                    own[: len(beam.live)] = [(each.step.token, each.step.parent) for each in beam.live]

    def _read_prompts(self) -> int:
        """All but their last tokens, with which the steps begin. Returns how many that is."""
        prompts = upload(self._prompts, self._device)[self._lane_of_row, :-1]
        (rows, length), audio = prompts.shape, list(audio_memories(self._model, self._encoded.states))
        places = torch.arange(length, device=self._device)
        text = [each.new_zeros(*each.shape[:3], length, each.shape[4]) for each in audio]
        sees = (places <= places[:, None])[None]
        decode(self._model, self._encoded, prompts, places[None], sees, Cache(audio, text, places))
        self._cache = Cache(audio, text, torch.arange(length, length + self._width, device=self._device))
        self._place, self._sees = places[-1:] + 1, sees.new_ones(rows, self._width, length)
        self._make_room(_FIRST_ROOM * (1 + length // _FIRST_ROOM))
        return length

    def _make_room(self, room: int) -> None:
        more = room - self._sees.shape[2]
        self._cache = self._cache._replace(text=[pad(each, (0, 0, 0, more)) for each in self._cache.text])
        self._sees, self._steps = pad(self._sees, (0, more)), Steps(self._device)

    def _keep(self, lanes: Sequence[Beam]) -> None:
        is_kept = [beam in lanes for beam in self._lanes for _ in beam.request.views]
        kept = upload(np.flatnonzero(is_kept), self._device)
        audio, text = ([each[:, kept] for each in side] for side in self._cache[:2])
        self._cache, self._sees = Cache(audio, text, self._cache.columns), self._sees[kept]
        self._encoded, self._steps = Encoded(*(each[kept] for each in self._encoded)), Steps(self._device)
        self._hold(lanes)

    def _hold(self, lanes: Sequence[Beam]) -> None:
        """These are the batch from now on."""
        self._lanes, views = lanes, [beam.request.views for beam in lanes]
        owners = np.repeat(np.arange(len(lanes)), list(map(len, views)))
        weights = (owners == np.arange(len(lanes))[:, None]) * [view.weight for own in views for view in own]
        added = weights.clip(min=0)  # A subtracted view has no speech to look at.
        mixes = np.stack([weights, added / added.sum(axis=1, keepdims=True)])
        self._lane_of_row, self._mixes = (
            upload(owners, self._device),
            upload(mixes, self._device, torch.float32),
        )
        positions = upload([own[0].encoding.audio_positions for own in views], self._device)
        self._is_audio = length_mask(positions, self._encoded.states.shape[1])[:, None]

    def _step(self, steps: Tensor, count: int) -> tuple[Tensor, ...]:
        """From each hypothesis's token and parent: all scores, the best with their tokens, and its look."""
        (tokens, parents), columns = steps[self._lane_of_row].unbind(2), self._cache.columns
        itself = torch.arange(self._sees.shape[2], device=self._device) == columns[:, None]
        self._sees.copy_(self._sees.take_along_dim(parents[..., None], 1) | itself)
        states, focus = decode(self._model, self._encoded, tokens, self._place, self._sees, self._cache)
        columns += self._width
        self._place += 1
        if len(states) > len(self._lanes):  # Logits are linear in the states, so views share one projection.
            states, focus = (
                torch.tensordot(*each, 1) for each in zip(self._mixes, (states, focus), strict=True)
            )
        scores = (self._model.proj_out(states.flatten(0, 1)) + self._forbidden).log_softmax(1)
        return scores, *scores.topk(count), looks(focus, self._is_audio).flatten()

    def _advance(self, scores: Tensor, values: Tensor, tokens: Tensor, looked: Tensor) -> list[Beam]:
        lanes = enumerate(self._lanes)
        live = [lane * self._width + rank for lane, beam in lanes for rank in range(len(beam.live))]
        if (listed := self._best_listed(scores, live, tokens.shape[1])) is not None:
            scored = scores.take_along_dim(listed, 1)
            values, tokens = torch.cat([values, scored], 1), torch.cat([tokens, listed], 1)
        found = [each[live] for each in Download(tokens, values, looked).arrays()]
        finite(found[1][:, 0])
        rows = zip(*(each.tolist() for each in found), strict=True)
        for beam in self._lanes:
            if own := [next(rows) for _ in beam.live]:
                choices = [dict(zip(*row[:2], strict=True)).items() for row in own]
                beam.advance(choices, [row[2] for row in own])
        return [beam for beam in self._lanes if beam.live]

    def _best_listed(self, scores: Tensor, live: Sequence[int], count: int) -> Tensor | None:
        """The best of the tokens that would go on with a term of the vocabulary, if there is one."""
        listed = [
            np.fromiter(terms.following(each.step.term), np.int64)
            for beam in self._lanes
            if (terms := beam.request.vocabulary)
            for each in beam.live
        ]
        if not listed:
            return None
        places = upload(
            np.concatenate([row * scores.shape[1] + own for row, own in zip(live, listed, strict=True)]),
            self._device,
        )
        only = torch.full_like(scores, -torch.inf).put_(places, scores.take(places))
        return only.topk(count).indices
