"""Fitting a calibrator to what a model makes of a manifest's recordings."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from asr.audio import open_audio
from asr.confidence.fitting import Labelled, fit, labelled_words
from asr.errors import InputError, ModelError
from asr.hmm.model import is_hmm_folder
from asr.models import ModelInfo, prepare
from asr.segmentation import cut_windows
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.whisper.evidence import Hearing
from asr.whisper.passes import Passes
from jobs.manifest import ManifestRow, read_manifest
from jobs.storage import canonical, store_for
from jobs.training.transcripts import summarise

logger = logging.getLogger(__name__)


def train_calibration(manifest: str, all_settings: Sequence[Settings], out: Path) -> int:
    """Write one calibrator for all these settings' models, and return how many rows were left out."""
    uri = canonical(manifest)
    rows = list(read_manifest(uri, store_for(uri).read(uri)))
    if all(row.text is None for row in rows):
        raise InputError(f"{manifest}: no transcripts. Calibration needs a manifest with a `text` column.")
    out.parent.mkdir(parents=True, exist_ok=True)
    faults: dict[int, str] = {}
    words: list[Labelled] = []
    checkpoints, languages = [], set()
    for settings in all_settings:
        if is_hmm_folder(settings.model):
            raise ModelError(f"{settings.model} is an HMM model, and calibrators are for Whisper")
        info, passes = prepare(settings), Passes(settings, 1, "cpu", Counter())
        checkpoints.append(passes.listener.fingerprint)
        with threadpool_limits(1):
            heard = _hear(passes, _windows(rows, settings, info, passes, faults))
            for row, run in groupby(heard, lambda pair: pair[0]):
                hearings = [hearing for _, hearing in run]
                if row.line not in faults:
                    words.append(labelled_words(hearings, row.text or ""))
                    languages.add(hearings[0].language)
    messages = [f"{manifest}, line {line}: {fault}" for line, fault in faults.items()]
    if not words:
        raise InputError(summarise([f"{manifest}: no recording gave any words", *messages]))
    if messages:
        logger.warning("left out:\n%s", summarise(messages))
    features, labels = map(np.concatenate, zip(*words, strict=True))
    out.write_text(
        fit((features, labels), checkpoints, passes.listener.plan.name, list(languages)).model_dump_json()
    )
    return len(faults)


def _windows(
    rows: Sequence[ManifestRow], settings: Settings, info: ModelInfo, passes: Passes, faults: dict[int, str]
) -> Iterator[tuple[ManifestRow, Window, str]]:
    for row in rows:
        try:
            if not row.text:
                raise InputError("the transcript is empty")
            language = info.language_code(row.language or settings.language)
            with (
                store_for(row.uri).fetch(row.uri, lambda: None)[0] as stream,
                open_audio(stream, row.uri) as audio,
            ):
                for window in cut_windows(audio.blocks()):
                    language = passes.detect_language(window) if language == "auto" else language
                    yield row, window, language
        except (InputError, OSError) as error:
            faults[row.line] = str(error)


def _hear(
    passes: Passes, windows: Iterator[tuple[ManifestRow, Window, str]]
) -> Iterator[tuple[ManifestRow, Hearing]]:
    while batch := list(islice(windows, passes.listener.plan.batch_size)):
        rows, own_windows, languages = zip(*batch, strict=True)
        yield from zip(rows, passes.hear(own_windows, languages), strict=True)
