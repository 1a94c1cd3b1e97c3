"""The adapter's training loop. It fits a time budget, and goes on from its last saved state."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.random import Generator
from torch import nn

from asr.denoise import GAIN_FILE, WHISPER_BASE, adapter_file
from asr.denoise.adapter import PHONES, Adapter, find_adapter
from asr.denoise.onnx_model import MODELS
from asr.errors import InputError
from asr.recogniser.excerpt import Excerpt
from asr.second_pass.enhancer import Enhancer
from asr.second_pass.hypothesis_graph import feedback_hypotheses
from asr.segmentation.window import Window
from asr.support.arrays import Float32
from asr.training.adapter.decoder import FrozenDecoder
from asr.training.adapter.recipe import AdapterRecipe
from asr.training.adapter.scenes import LEAD, Scene, SceneMixer, mel_after_lead
from asr.training.adapter.student import Feedback, Student
from asr.training.adapter.teacher import Targets, Teacher
from asr.training.gain.first_pass import Decode
from asr.training.gain.optimiser import without_subnormals
from asr.whisper.checkpoint import Checkpoint

logger = logging.getLogger(__name__)

_STATE_FORMAT = 1
_WARM_UP_STEPS, _DECAY_SHARE = 15, 0.6
_SHALLOW_SHARE = 0.05  # of the budget, at its start, for the lower layers alone
_FIRST_PASS_SHARE = 0.4  # of the English scenes; the rest teach it to do without feedback
_SAVE_EVERY_S = 60.0
_BASE_WIDTH = 512  # a wider encoder gets a lower rank and rate
_WAITING_LESSONS = 24


@without_subnormals()
def train_adapter(
    checkpoint: Checkpoint,
    speech: Sequence[np.ndarray],
    noises: Sequence[np.ndarray],
    folder: Path,
    recipe: AdapterRecipe,
    *,
    decode: Decode,
    start: Adapter | None = None,
    clock: Callable[[], float] = time.monotonic,
) -> Path:
    """Write an adapter into `folder`, which holds the gain models. `decode` makes first passes."""
    torch.manual_seed(0)
    path = adapter_file(folder, checkpoint.base_checkpoints[0])
    enhancer = Enhancer(folder)
    teacher = Teacher(checkpoint)
    borrows = not start and checkpoint.fingerprint != WHISPER_BASE
    begun = find_adapter(MODELS, WHISPER_BASE) if borrows else start
    gain_network = begun.gain_network if begun else (folder / GAIN_FILE).read_bytes()
    narrowness = min(_BASE_WIDTH / checkpoint.config["d_model"], 1)
    student = Student(checkpoint, recipe.rank or (32 if narrowness == 1 else 16), gain_network, start)
    decoder = FrozenDecoder(checkpoint, teacher.end_token)
    state_file, optimisers = path.with_suffix(".training"), _optimisers(student)
    steps, spent_s = _restore(state_file, student, optimisers)
    rng = np.random.default_rng(steps)
    mixer, losses = SceneMixer(speech, noises, rng), []
    lessons = _lessons(mixer, teacher, checkpoint.config["num_mel_bins"], recipe, rng)
    started, saved_s = clock() - spent_s, spent_s
    while (share := spent_s / recipe.budget_s) < 1:
        steps, frames, is_deep = steps + 1, 0, bool(begun) or share >= _SHALLOW_SHARE
        student.zero_grad()
        while frames < recipe.step_frames:
            clean, targets = next(lessons)
            scene = mixer.corrupt(clean)
            is_decoded = is_deep and targets.language == "en" and rng.random() < _FIRST_PASS_SHARE
            feedback = _feedback(scene, enhancer, decode if is_decoded else None)
            own = student.losses(scene, feedback, targets, decoder if is_deep else None)
            frames += len(feedback.gain)
            (own.total * len(feedback.gain) / recipe.step_frames).backward()
            losses.append([each.item() for each in own])
        _step(student, optimisers, narrowness * min(steps / _WARM_UP_STEPS, 1, (1 - share) / _DECAY_SHARE))
        if (spent_s := clock() - started) - saved_s >= _SAVE_EVERY_S:
            _save(state_file, student, optimisers, steps, spent_s)
            figures = "%3.0f%%: step %d, losses of tokens %.3f, states %.3f, spectrum %.3f"
            logger.info(figures, 100 * share, steps, *np.mean(losses, axis=0))
            saved_s, losses = spent_s, []
    student.encoder.weaken(recipe.strength)
    student.write(path)
    state_file.unlink(missing_ok=True)
    return path


def _lessons(
    mixer: SceneMixer, teacher: Teacher, bins: int, recipe: AdapterRecipe, rng: Generator
) -> Iterator[tuple[Float32, Targets]]:
    """Clean speech and its targets. Each comes again a little later, which spares the teacher."""
    waiting = []
    while True:
        clean = mixer.speech(int(rng.choice(recipe.window_frames)))
        waiting.append((clean, teacher(mel_after_lead(clean, bins))))
        yield waiting[-1]
        if len(waiting) > _WAITING_LESSONS:
            yield waiting.pop(rng.integers(len(waiting) // 2))


def _feedback(scene: Scene, enhancer: Enhancer, decode: Decode | None) -> Feedback:
    window = Window(scene.noisy[LEAD:])
    analysis = enhancer.analyse(power := window.mel_power())
    if not decode:
        return Feedback(analysis.gain, np.zeros((len(power), PHONES), np.float32))
    (slots,) = decode([Excerpt(window, "en")])
    refinement = enhancer.refine(power, analysis, feedback_hypotheses(slots))
    assert refinement.phones is not None
    return Feedback(refinement.gain, refinement.phones)


def _step(student: Student, optimisers: Sequence[torch.optim.Optimizer], scale: float) -> None:
    norms = [nn.utils.clip_grad_norm_(part.parameters(), 1.0) for part in (student.encoder, student.gain)]
    if all(norm.isfinite() for norm in norms):
        for optimiser in optimisers:
            for group in optimiser.param_groups:
                group["lr"] = group["peak"] * scale
            optimiser.step()


def _optimisers(student: Student) -> list[torch.optim.Optimizer]:
    """Muon for the hidden matrices and the updates' factors, and AdamW for the rest."""
    hidden = {name: p for name, p in student.gain.named_parameters() if p.ndim == 2 and "head" not in name}
    others = [p for name, p in student.gain.named_parameters() if name not in hidden]
    factors = [p for p in student.encoder.parameters() if p is not student.encoder.stem]
    matrices: list[dict[str, Any]] = [
        {"params": list(hidden.values()), "peak": 7e-4},
        {"params": factors, "peak": 1.4e-3},
    ]
    rest: list[dict[str, Any]] = [
        {"params": others, "peak": 4e-4},
        {"params": [student.encoder.stem], "peak": 1.2e-4},
    ]
    return [
        torch.optim.Muon(matrices, weight_decay=0.02, momentum=0.9, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, betas=(0.9, 0.98), weight_decay=0, fused=True),
    ]


def _save(
    path: Path, student: Student, optimisers: Sequence[torch.optim.Optimizer], steps: int, spent_s: float
) -> None:
    parts = [student.state_dict(), *(optimiser.state_dict() for optimiser in optimisers)]
    torch.save((_STATE_FORMAT, steps, spent_s, parts), draft := path.with_suffix(".draft"))
    draft.replace(path)


def _restore(path: Path, student: Student, optimisers: Sequence[torch.optim.Optimizer]) -> tuple[int, float]:
    """The steps and seconds that were spent."""
    if not path.exists():
        return 0, 0.0
    try:
        version, steps, spent_s, (own, *parts) = torch.load(path, weights_only=True)
        if version != _STATE_FORMAT:
            raise ValueError(f"format {version}")
        student.load_state_dict(own)
        for optimiser, part in zip(optimisers, parts, strict=True):
            optimiser.load_state_dict(part)
    except Exception as error:  # the zip reader and the unpickler raise several kinds
        raise InputError(f"{path} is damaged or of another release: delete it to start afresh") from error
    logger.info("resuming after step %d", steps)
    return steps, spent_s
