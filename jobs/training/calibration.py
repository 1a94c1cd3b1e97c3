"""Fitting a calibrator to what a model makes of a manifest's recordings."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path

from threadpoolctl import threadpool_limits

from asr.audio import open_audio
from asr.errors import InputError, ModelError
from asr.hmm.model import is_hmm_folder
from asr.pipeline.registry import ModelInfo, prepare
from asr.segmentation import cut_windows
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.training.calibration import Sample, fit, labelled_words
from asr.whisper.evidence import Hearing
from asr.whisper.passes import Passes
from jobs.planning.manifest import ManifestRow, read_manifest
from jobs.storage import canonical, store_for
from jobs.training.transcripts import summarise

logger = logging.getLogger(__name__)


def train_calibration(manifest: str, settings: Settings, out: Path) -> int:
    """Write the calibrator, and return how many rows were left out."""
    uri = canonical(manifest)
    rows = list(read_manifest(uri, store_for(uri).read(uri)))
    if all(row.text is None for row in rows):
        raise InputError(f"{manifest}: no transcripts. Calibration needs a manifest with a `text` column.")
    out.parent.mkdir(parents=True, exist_ok=True)
    samples, faults = collect_samples(rows, settings)
    if faults:
        logger.warning(
            "left out:\n%s", summarise([f"{manifest}, line {n}: {fault}" for n, fault in faults.items()])
        )
    out.write_text(fit(samples).model_dump_json())
    return len(faults)


def collect_samples(rows: Sequence[ManifestRow], settings: Settings) -> tuple[list[Sample], dict[int, str]]:
    """Transcribe the rows in this process. Returns their labelled words, and by line what went wrong."""
    if is_hmm_folder(settings.model):
        raise ModelError(f"{settings.model} is an HMM model, and calibrators are for Whisper")
    info, passes = prepare(settings), Passes(settings, 1, "cpu", Counter())
    samples, faults = [], dict[int, str]()
    with threadpool_limits(1):
        for row, run in groupby(
            _hear(passes, _windows(rows, settings, info, passes, faults)), lambda pair: pair[0]
        ):
            hearings = [hearing for _, hearing in run]
            if row.line not in faults:
                origin = passes.listener.fingerprint, passes.listener.plan.name, hearings[0].language
                samples.append(Sample(*labelled_words(hearings, row.text or ""), *origin))
    return samples, faults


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
