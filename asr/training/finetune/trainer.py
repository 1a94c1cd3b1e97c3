"""The training loop. It fits a time budget, and goes on from its last saved state."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import count, islice
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from asr.audio import SAMPLE_RATE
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
    losses: list[float] = []
    voices = [] if is_noisy else [each.read() for each in general]
    started, saved_s = clock() - progress.spent_s, progress.spent_s
    while (share := progress.share(recipe)) < 1:
        utterance = next(utterances)
        samples = utterance.samples(state_file.parent, noise, progress.steps)
        if progress.steps % _SCENE_EVERY == 1:
            samples = _in_a_scene(samples, voices, np.random.default_rng(progress.steps))
        if example := _example(network, samples, utterance.language, utterance.parts()):
            optimiser.zero_grad()
            (loss := network.loss(example) / _USUAL_TOKENS).backward()
            if general and progress.steps % _HOLD_EVERY == _HOLD_EVERY - 1:
                _hold(network, general, voices, np.random.default_rng(progress.steps))
            optimiser.param_groups[0]["lr"] = recipe.rate * min(
                max(share, 0.001) / _WARM_UP_SHARE, 1, (1 - share) / _DECAY_SHARE
            )
            if nn.utils.clip_grad_norm_(parameters, 1.0).isfinite():
                optimiser.step()
                losses.append(loss.item() * _USUAL_TOKENS / (1 + sum(example.is_label)))
        epochs = progress.epochs + len(samples) / SAMPLE_RATE / total_s
        progress = Progress(progress.steps + 1, clock() - started, epochs)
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


def _hold(
    network: TunableNetwork,
    general: Sequence[Passage],
    voices: Sequence[Float32],
    random: np.random.Generator,
) -> None:
    """Adds the gradient of the drift on one passage (learning without forgetting, Li and Hoiem, 2016)."""
    passage = general[int(random.integers(len(general)))]
    if example := _read_out(network, passage, _in_a_scene(passage.varied(random), voices, random)):
        (network.drift(example) * _HOLD_WEIGHT / _USUAL_TOKENS).backward()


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
