"""A fine-tuning run: read, hold out, train, merge, test, calibrate.

Until it ends, OUT holds only the folder `_training`, from which the same command goes on after a kill.
"""

import gc
import logging
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import astuple
from itertools import repeat
from pathlib import Path

import filelock
from pydantic import ValidationError

from asr.errors import InputError
from asr.language.names import language_code
from asr.pipeline.registry import describe
from asr.pipeline.route_table import settings_for
from asr.scoring import paired_bootstrap
from asr.second_pass.gate import NOISY_DB
from asr.settings import Settings
from asr.training.finetune.clips import hold_out, join_clips, labelled_s
from asr.training.finetune.general import passages
from asr.training.finetune.merging import write_merged
from asr.training.finetune.recipe import STRENGTH, TAUGHT_STRENGTH, VOTE, FinetuneRecipe
from asr.training.finetune.refitting import refit_calibrator
from asr.transcriber import prepare
from jobs.training.finetune_choice import choose, starting_model
from jobs.training.finetune_data import Data, digest, prepare_data, teacher_keys, write_json
from jobs.training.finetune_evaluation import HeldOutScores, evaluate
from jobs.training.finetune_report import FinetuneReport
from jobs.training.finetune_sources import has_transcripts, read_supervisions
from jobs.training.transcripts import summarise

logger = logging.getLogger(__name__)

_WORK, _REPORT = "_training", "finetune.json"
_TEST_UTTERANCE_S = 26.0  # a usual window
_HOPELESS_WER = 0.9


def finetune(
    sources: Sequence[str],
    model: str,
    out: Path,
    recipe: FinetuneRecipe,
    *,
    language: str = "auto",
    teacher: str | None = None,
    clock: Callable[[], float] = time.monotonic,
) -> FinetuneReport:
    """Write the adapted model into `out`. `clock` measures the training's budget."""
    if not (teacher or any(map(has_transcripts, sources))):
        logger.warning("there are no transcripts or corrections, so the vote of --preset %s teaches", VOTE)
        teacher = VOTE
    supervisions, faults = read_supervisions(sources, teacher)
    model, info = starting_model(model)
    if teacher:
        prepare(Settings(**teacher_keys(teacher)))  # A wrong name shows before anything is written.
    language = language_code(language, info.languages)
    keys = [each.key for each in supervisions]
    request = digest(keys, info.checkpoint or info.fingerprint, language, astuple(recipe))
    if report := _finished(out, request):
        shutil.rmtree(out / _WORK, ignore_errors=True)
        return report
    with _work_folder(out) as work:
        data = prepare_data(supervisions, info, language, work, recipe.budget_s)
        data.faults[:0] = faults
        _check(data, recipe)
        report = _adapt(data, model, work, recipe, request, clock)
        # The weights go last: without them nothing takes the folder for a model.
        for path in sorted((work / "model").iterdir(), key=lambda path: path.suffix == ".safetensors"):
            path.replace(out / path.name)
        write_json(out / _REPORT, report.model_dump())
        shutil.rmtree(work)
    return report


def _finished(out: Path, request: str) -> FinetuneReport | None:
    """The report of this very run, if it has ended. Nothing else that `out` holds is written over."""
    if (out / _REPORT).exists():
        with suppress(ValidationError):
            report = FinetuneReport.model_validate_json((out / _REPORT).read_bytes())
            if report.request == request:
                return report
        raise InputError(f"{out} already holds a model, which jobs may be using: choose another --out")
    if out.exists() and any(out.iterdir()) and not (out / _WORK).is_dir():
        raise InputError(f"{out} is not empty: choose a new folder for --out")
    return None


@contextmanager
def _work_folder(out: Path) -> Iterator[Path]:
    (work := out / _WORK).mkdir(parents=True, exist_ok=True)
    try:
        lock = filelock.FileLock(work / "lock", blocking=False).acquire()
    except filelock.Timeout:
        raise InputError(f"another `rehear train finetune` is writing to {out}") from None
    with lock:
        yield work


def _check(data: Data, recipe: FinetuneRecipe) -> None:
    if data.faults:
        logger.warning("left out:\n%s", summarise(data.faults))
    if data.mismatches:
        found = ", ".join(sorted(data.languages)) or "no speech"
        raise InputError(
            f"only {data.matching_words} of the transcripts' {data.words} words match the audio, which was "
            f"heard as {found}. Transcripts must be in the language that is spoken, and of these recordings."
        )
    total_s = sum(map(labelled_s, data.recordings))
    if total_s < recipe.least_s or sum(map(len, data.recordings)) < 2:
        raise InputError(
            f"too little to learn from: {total_s:.0f} s of transcribed speech, and it takes at least "
            f"{recipe.least_s:.0f} s. Half an hour is a good start; for a few names, use --vocabulary."
        )


def _adapt(
    data: Data,
    model: str,
    work: Path,
    recipe: FinetuneRecipe,
    request: str,
    clock: Callable[[], float],
) -> FinetuneReport:
    """Leaves the model and its calibrator in `work`/model."""
    from asr.training.finetune.trainer import resharpened, train, tunable_network

    checkpoint, languages, config = choose(model, data)
    training, held_out = hold_out(
        [[clip for clip in clips if clip.language in languages] for clips in data.recordings]
    )
    utterances = join_clips(held_out, repeat(_TEST_UTTERANCE_S))
    # The plain model is one of the voters. It has the words that the vote is sure of, unless it hears worse.
    noise = training if data.teacher == VOTE else []
    logger.info("testing %s", model)
    before = evaluate(model, utterances, work, languages[0], noise)
    _check_errors(model, before)
    state_file = work / f"state-{digest(training, recipe.rank)}.pt"
    if not state_file.exists() and any(work.glob("state-*.pt")):
        logger.warning("the data or the model have changed since the last run, so training starts afresh")
    # Under routes, the other languages keep the plain recogniser, and need no holding.
    general = passages({"en", *languages} if config else checkpoint.languages)
    is_noisy = 2 * sum(snr_db < NOISY_DB for snr_db in before.snrs_db) > len(before.snrs_db)
    gc.collect()
    network = tunable_network(checkpoint, recipe.rank)
    updates, progress = train(network, training, general, state_file, recipe, clock, noise, is_noisy=is_noisy)
    strength = recipe.strength or (TAUGHT_STRENGTH if data.teacher else STRENGTH)
    tempered = resharpened(network, general, strength)
    del network
    gc.collect()
    shutil.rmtree(folder := work / "model", ignore_errors=True)
    write_merged(checkpoint, updates, strength, folder, config, tempered)
    logger.info("testing the new model")
    after = evaluate(str(folder), utterances, work, languages[0], noise)
    if not (is_applied := sum(after.errors) < sum(before.errors)):
        write_merged(checkpoint, {}, 0, folder, config)
    # A teacher's easy phrases would make the confidences too high. After a temperature, a refit only harms.
    samples = after.samples if is_applied and not (data.teacher or tempered) else []
    if before.calibrator:
        info = describe(str(folder), settings_for(str(folder), Settings(model=str(folder))))
        calibrator = refit_calibrator(before.calibrator, samples, str(info.checkpoint))
        (folder / "calibrator.json").write_text(calibrator.model_dump_json())
    return FinetuneReport(
        model=checkpoint.name,
        stands_in_for=languages if config else [],
        request=request,
        words=data.words,
        unmatched_words=data.words - data.matching_words,
        unread_recordings=data.unread,
        faults=len(data.faults),
        training_s=labelled_s(training),
        epochs=progress.epochs,
        held_out_s=labelled_s(held_out),
        held_out_words=sum(before.words),
        held_out_utterances=len(utterances),
        shares_a_recording=bool({clip.file for clip in training} & {clip.file for clip in held_out}),
        wer_before=sum(before.errors) / sum(before.words),
        wer_after=sum(after.errors) / sum(before.words),
        change=paired_bootstrap(after.errors, before.errors, before.words),
        has_calibrator=bool(before.calibrator and samples),
        teacher=data.teacher,
        is_applied=is_applied,
    )


def _check_errors(model: str, scores: HeldOutScores) -> None:
    """Corrections meet no first pass, so here a translation shows."""
    words, errors = sum(scores.words), sum(scores.errors)
    if not words:
        raise InputError("too little to test on: the held-out speech has no words")
    if errors >= _HOPELESS_WER * words:
        raise InputError(
            f"{model} makes {errors} errors on {words} held-out words. Transcripts must "
            "be in the language that is spoken; if they are, start from a larger model."
        )
