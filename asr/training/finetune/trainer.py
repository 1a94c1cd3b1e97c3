"""The training loop. It fits a time budget, and goes on from its last saved state."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import count, islice
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from asr.audio import SAMPLE_RATE
from asr.errors import InputError
from asr.segmentation.window import Window
from asr.training.finetune.clips import Clip, JoinedClips, duration_s, join_clips
from asr.training.finetune.network import AdaptedWhisper, best_device
from asr.training.finetune.recipe import FinetuneRecipe
from asr.whisper.checkpoint import Checkpoint
from asr.whisper.tokens import Tokens

logger = logging.getLogger(__name__)

_UTTERANCE_S = (8.0, 30.0)
_WARM_UP_SHARE, _DECAY_SHARE = 0.05, 0.7
_USUAL_TOKENS = 64  # the loss is divided by this, so that every token weighs the same
_WEIGHT_DECAY = 0.1
_SAVE_EVERY_S = 20.0


@dataclass
class Progress:
    steps: int = 0
    spent_s: float = 0.0
    epochs: float = 0.0

    def share(self, recipe: FinetuneRecipe) -> float:
        """How much of the run is over, by whichever limit is nearer."""
        return max(self.spent_s / recipe.budget_s, self.epochs / recipe.epochs)


def train(
    checkpoint: Checkpoint,
    clips: Sequence[Clip],
    state_file: Path,
    recipe: FinetuneRecipe,
    clock: Callable[[], float] = time.monotonic,
) -> tuple[dict[str, tuple[Tensor, Tensor]], Progress]:
    """The updates, as `AdaptedWhisper.updates` gives them. The clips' files lie beside `state_file`."""
    device, arithmetic = best_device()
    torch.manual_seed(0)
    network, tokens = AdaptedWhisper(checkpoint, recipe.rank, arithmetic).to(device), Tokens(checkpoint)
    optimiser = torch.optim.AdamW(
        network.parameters(), recipe.rate, betas=(0.9, 0.98), weight_decay=_WEIGHT_DECAY, fused=True
    )
    progress = _restore(state_file, network, optimiser)
    utterances, total_s = islice(_shuffled(clips), progress.steps, None), duration_s(clips)
    logger.info("training on the %s", "GPU" if device.type == "cuda" else "processor")
    losses: list[float] = []
    started, saved_s = clock() - progress.spent_s, progress.spent_s
    while (share := progress.share(recipe)) < 1:
        utterance = next(utterances)
        samples, (text, is_label) = utterance.samples(state_file.parent), _targets(utterance, tokens)
        if len(text) <= tokens.longest_text:
            power = Window(samples).mel_power(checkpoint.config["num_mel_bins"])
            prompt = tokens.prompt(utterance.language)
            # The search never writes the control tokens that follow the end token, so they are left alone.
            logits = network(power, [*prompt, *text])[len(prompt) - 1 :, : tokens.end + 1]
            labels = torch.tensor([*text, tokens.end], device=device)
            kept = torch.tensor([*is_label, True], device=device)
            loss = functional.cross_entropy(logits[kept], labels[kept])
            optimiser.param_groups[0]["lr"] = recipe.rate * min(
                max(share, 0.001) / _WARM_UP_SHARE, 1, (1 - share) / _DECAY_SHARE
            )
            optimiser.zero_grad()
            (loss * kept.sum() / _USUAL_TOKENS).backward()
            if nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
                optimiser.step()
                losses.append(loss.item())
        epochs = progress.epochs + len(samples) / SAMPLE_RATE / total_s
        progress = Progress(progress.steps + 1, clock() - started, epochs)
        if progress.spent_s - saved_s >= _SAVE_EVERY_S or progress.share(recipe) >= 1:
            _save(state_file, network, optimiser, progress)
            _show(progress, recipe, losses)
            saved_s, losses = progress.spent_s, []
    return network.updates(), progress


def _targets(utterance: JoinedClips, tokens: Tokens) -> tuple[list[int], list[bool]]:
    """Its tokens, and for each whether it is to be learnt."""
    parts = [(tokens.encode(text), is_label) for text, is_label in utterance.parts()]
    return [token for own, _ in parts for token in own], [is_label for own, is_label in parts for _ in own]


def _shuffled(clips: Sequence[Clip]) -> Iterator[JoinedClips]:
    """Each epoch joins the clips anew, so that no text is seen twice with the same beginning and end."""
    for epoch in count():
        random = np.random.default_rng(epoch)
        utterances = join_clips(clips, iter(random.uniform(*_UTTERANCE_S, len(clips)).tolist()))
        yield from (utterances[index] for index in random.permutation(len(utterances)))


def _show(progress: Progress, recipe: FinetuneRecipe, losses: Sequence[float]) -> None:
    share = min(progress.share(recipe), 1)
    logger.info(
        "%3.0f%%: %.2f epochs, loss %.3f, about %.0f min left",
        *(100 * share, progress.epochs, sum(losses) / max(len(losses), 1)),
        progress.spent_s * (1 - share) / share / 60,
    )


def _save(path: Path, network: nn.Module, optimiser: torch.optim.Optimizer, progress: Progress) -> None:
    state = {
        "network": network.state_dict(),
        "optimiser": optimiser.state_dict(),
        "progress": asdict(progress),
    }
    with open(draft := path.with_suffix(".draft"), "wb") as file:
        torch.save(state, file)
    draft.replace(path)


def _restore(path: Path, network: nn.Module, optimiser: torch.optim.Optimizer) -> Progress:
    if not path.exists():
        return Progress()
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
    except Exception as error:  # the zip reader and the unpickler raise several kinds
        raise InputError(f"{path} is damaged: delete it, and training starts afresh") from error
    network.load_state_dict(state["network"])
    optimiser.load_state_dict(state["optimiser"])
    logger.info("resuming after step %d", state["progress"]["steps"])
    return Progress(**state["progress"])
