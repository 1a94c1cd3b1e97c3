"""The training loop. It fits a time budget, and goes on from its last saved state."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from asr.errors import InputError
from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.support.arrays import Float32
from asr.training.adapter.scenes import SceneMixer
from asr.training.finetune.clips import Clip, JoinedClips, duration_s, join_clips
from asr.training.finetune.general import Passage
from asr.training.finetune.granite_network import AdaptedGranite
from asr.training.finetune.merging import Tunable
from asr.training.finetune.network import Example, TunableNetwork, Updates, best_device
from asr.training.finetune.recipe import FinetuneRecipe
from asr.training.finetune.whisper_network import AdaptedWhisper
from asr.training.gain.optimiser import without_subnormals
from asr.training.low_rank import Arithmetic
from asr.whisper.checkpoint import Checkpoint as WhisperCheckpoint

logger = logging.getLogger(__name__)

_WARM_UP_SHARE, _DECAY_SHARE = 0.05, 0.7
_USUAL_TOKENS = 64  # the loss is divided by this, so that every token weighs the same
_WEIGHT_DECAY = 0.1
_HOLD_EVERY, _HOLD_WEIGHT = 4, 2.0  # steps; against the loss
_SCENE_EVERY = 3  # steps
_SAVE_EVERY_S = 20.0
# A temperature that is set on clear speech leaves the model too sure in noise.
_TEMPERED_PASSAGES, _TEMPERED_SNRS_DB = 10, (-2, 2)


@dataclass
class Progress:
    steps: int = 0
    spent_s: float = 0.0
    epochs: float = 0.0

    def share(self, recipe: FinetuneRecipe) -> float:
        """How much of the run is over, by whichever limit is nearer."""
        return max(self.spent_s / recipe.budget_s, self.epochs / recipe.epochs)


class _Step(NamedTuple):
    number: int
    utterance: JoinedClips
    rate: float


class _Gradient(NamedTuple):
    slopes: Sequence[Tensor]
    loss: float
    """For a token."""


def tunable_network(checkpoint: Tunable, rank: int, arithmetic: Arithmetic | None = None) -> TunableNetwork:
    device, best = best_device()
    logger.info("training on the %s", "GPU" if device.type == "cuda" else "processor")
    torch.manual_seed(0)
    kind: Any = AdaptedWhisper if isinstance(checkpoint, WhisperCheckpoint) else AdaptedGranite
    if isinstance(checkpoint, ParakeetCheckpoint):
        from asr.training.finetune.parakeet_network import AdaptedCtc, AdaptedTransducer

        kind = AdaptedTransducer if checkpoint.is_transducer else AdaptedCtc
    return kind(checkpoint, rank, arithmetic or best).to(device)


@without_subnormals()
def train(
    network: TunableNetwork,
    clips: Sequence[Clip],
    general: Sequence[Passage],
    state_file: Path,
    recipe: FinetuneRecipe,
    clock: Callable[[], float] = time.monotonic,
    noise: Sequence[Clip] = (),
    *,
    is_noisy: bool = False,
) -> tuple[Updates, Progress]:
    """On `general` speech it is held to its own answers. The clips' files lie beside `state_file`.

    It hears the clips in the murmur of any `noise`. Unless the archive `is_noisy`, it hears some of them,
    and the general speech, in made-up scenes. Where it is, those would hinder it in learning the real one.
    """
    clips, parameters = _writable(network, clips), list(network.trained().values())
    optimiser = torch.optim.AdamW(
        parameters, recipe.rate, betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY, fused=True
    )
    progress = _restore(state_file, network, optimiser)
    utterances, total_s = islice(_shuffled(clips, network.example_s), progress.steps, None), duration_s(clips)
    voices = [] if is_noisy else [each.read() for each in general]

    def learn(step: _Step) -> _Gradient | None:
        samples = step.utterance.samples(state_file.parent, noise, step.number)
        if step.number % _SCENE_EVERY == 1:
            samples = _in_a_scene(samples, voices, np.random.default_rng(step.number))
        if not (example := _example(network, samples, step.utterance.language, step.utterance.parts())):
            return None
        slopes = _slopes(loss := network.loss(example), parameters)
        is_held = general and step.number % _HOLD_EVERY == _HOLD_EVERY - 1
        if is_held and (passage := _to_hold(network, general, voices, np.random.default_rng(step.number))):
            held = _slopes(network.drift(passage) * _HOLD_WEIGHT, parameters)
            slopes = list(map(torch.add, slopes, held))
        return _Gradient(slopes, loss.item() / (1 + sum(example.is_label)))

    started, saved_s, losses = clock() - progress.spent_s, progress.spent_s, list[float]()
    with _side_by_side(network.threads) as run:
        while progress.share(recipe) < 1:
            steps = list[_Step]()
            while len(steps) < network.steps_at_once and (share := progress.share(recipe)) < 1:
                steps.append(_Step(progress.steps, next(utterances), recipe.rate * _schedule(share)))
                progress.steps += 1
                progress.epochs += duration_s(steps[-1].utterance.clips) / total_s
            steps.reverse()  # The one that also holds takes longest, so it starts first.
            for step, gradient in zip(steps, list(run(learn, steps)), strict=True):
                if gradient and _descend(optimiser, gradient.slopes, step.rate):
                    losses.append(gradient.loss)
            progress.spent_s = clock() - started
            if progress.spent_s - saved_s >= _SAVE_EVERY_S or progress.share(recipe) >= 1:
                _save(state_file, network, optimiser, progress)
                _show(progress, recipe, losses)
                saved_s, losses = progress.spent_s, []
    return network.updates(), progress


@without_subnormals()
def resharpened(network: TunableNetwork, general: Sequence[Passage], strength: float) -> dict[str, Tensor]:
    """`TunableNetwork.resharpened`, on some of the passages."""
    random = np.random.default_rng(0)
    chosen = (general[index] for index in random.permutation(len(general))[:_TEMPERED_PASSAGES])
    examples = (_read_out(network, each, each.varied(random, _TEMPERED_SNRS_DB)) for each in chosen)
    return network.resharpened(filter(None, examples), strength)


def _writable(network: TunableNetwork, clips: Sequence[Clip]) -> list[Clip]:
    kept = [clip for clip in clips if network.tokens(list(clip.parts())) is not None]
    if not any(clip.text for clip in kept):
        raise InputError("the model lacks the letters that the transcripts are written in")
    if lost := len(clips) - len(kept):
        logger.warning("%d of %d phrases are left out, as the model cannot write them", lost, len(clips))
    return kept


def _example(
    network: TunableNetwork, samples: Float32, language: str, parts: Sequence[tuple[str, bool]]
) -> Example | None:
    if (tokens := network.tokens(parts)) is None:
        return None
    return Example(samples, language, [token for token, _ in tokens], [is_label for _, is_label in tokens])


def _read_out(network: TunableNetwork, passage: Passage, samples: Float32) -> Example | None:
    return _example(network, samples, passage.language, [(f" {passage.text}", True)])


def _in_a_scene(samples: Float32, voices: Sequence[Float32], random: np.random.Generator) -> Float32:
    """In some noise, room or line, which is where a tuned model forgets first. Babble is of the `voices`."""
    return SceneMixer(voices, (), random).corrupt(samples).noisy if voices else samples


def _to_hold(
    network: TunableNetwork,
    general: Sequence[Passage],
    voices: Sequence[Float32],
    random: np.random.Generator,
) -> Example | None:
    """A passage on which it must not drift (learning without forgetting, Li and Hoiem, 2016)."""
    passage = general[int(random.integers(len(general)))]
    return _read_out(network, passage, _in_a_scene(passage.varied(random), voices, random))


def _slopes(loss: Tensor, parameters: Sequence[Tensor]) -> Sequence[Tensor]:
    return torch.autograd.grad(loss / _USUAL_TOKENS, parameters, materialize_grads=True)


def _schedule(share: float) -> float:
    return min(max(share, 0.001) / _WARM_UP_SHARE, 1, (1 - share) / _DECAY_SHARE)


def _descend(optimiser: torch.optim.Optimizer, slopes: Sequence[Tensor], rate: float) -> bool:
    """Whether it did, as the slopes were finite."""
    (group,) = optimiser.param_groups
    group["lr"] = rate
    for parameter, slope in zip(group["params"], slopes, strict=True):
        parameter.grad = slope.contiguous()
    if is_finite := bool(nn.utils.clip_grad_norm_(group["params"], 1.0).isfinite()):
        optimiser.step()
    return is_finite


@contextmanager
def _side_by_side(threads: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` on so many threads. PyTorch's own would only spin beside them."""
    if threads == 1:
        yield map
        return
    earlier = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with ThreadPoolExecutor(threads, initializer=torch.set_flush_denormal, initargs=(True,)) as pool:
            yield pool.map
    finally:
        torch.set_num_threads(earlier)


def _shuffled(clips: Sequence[Clip], lengths_s: tuple[float, float]) -> Iterator[JoinedClips]:
    """Each epoch joins the clips anew, so that no text is seen twice with the same beginning and end."""
    for epoch in count():
        random = np.random.default_rng(epoch)
        utterances = join_clips(clips, iter(random.uniform(*lengths_s, len(clips)).tolist()))
        yield from (utterances[index] for index in random.permutation(len(utterances)))


def _show(progress: Progress, recipe: FinetuneRecipe, losses: Sequence[float]) -> None:
    share = min(progress.share(recipe), 1)
    logger.info(
        "%3.0f%%: %.2f epochs, loss %.3f, about %.0f min left",
        *(100 * share, progress.epochs, sum(losses) / max(len(losses), 1)),
        progress.spent_s * (1 - share) / share / 60,
    )


def _save(path: Path, network: TunableNetwork, optimiser: torch.optim.Optimizer, progress: Progress) -> None:
    state = {
        "network": network.trained(),
        "optimiser": optimiser.state_dict(),
        "progress": asdict(progress),
    }
    with open(draft := path.with_suffix(".draft"), "wb") as file:
        torch.save(state, file)
    draft.replace(path)


def _restore(path: Path, network: TunableNetwork, optimiser: torch.optim.Optimizer) -> Progress:
    if not path.exists():
        return Progress()
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # the zip reader and the unpickler raise several kinds
        raise InputError(f"{path} is damaged: delete it, and training starts afresh") from error
    network.load_state_dict(state["network"], strict=False)
    optimiser.load_state_dict(state["optimiser"])
    logger.info("resuming after step %d", state["progress"]["steps"])
    return Progress(**state["progress"])
