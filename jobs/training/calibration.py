"""Fitting a calibrator to what a model makes of a manifest's recordings."""

import logging
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from asr.errors import InputError
from asr.hmm.description import checkpoint_of
from asr.settings import Settings
from asr.training.calibration import Sample, fit, labelled_sample
from asr.transcriber import Transcriber
from jobs.planning.manifest import ManifestRow
from jobs.training.reading import read_rows, recording_at
from jobs.training.transcripts import summarise

logger = logging.getLogger(__name__)


def train_calibration(manifest: str, settings: Settings, out: Path) -> int:
    """Write the calibrator, and return how many rows were left out."""
    rows = read_rows(manifest)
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
    transcriber = Transcriber(settings)
    samples: dict[int, Sample] = {}
    faults = {row.line: "the transcript is empty" for row in rows if not row.text}
    usable = [row for row in rows if row.text]
    recordings = (recording_at(row.uri, row.language) for row in usable)
    with threadpool_limits(1):
        for row, (_, result, decodings) in zip(usable, transcriber.decode(recordings), strict=True):
            if isinstance(result, InputError | OSError):
                faults[row.line] = str(result)
            elif isinstance(result, Exception):
                raise result
            elif decodings:
                checkpoints, engine = transcriber.fitted_for(result.language or "")
                checkpoints = checkpoints or (checkpoint_of(Path(settings.model)),)
                samples[row.line] = labelled_sample(decodings, row.text or "", checkpoints, engine)
    usual = Counter(each.checkpoints for each in samples.values()).most_common(1)
    for line, sample in list(samples.items()):
        if sample.checkpoints != usual[0][0]:
            faults[line] = (
                f"{sample.language} goes to other models than most rows, and needs its own calibrator"
            )
            del samples[line]
    return list(samples.values()), faults
