"""Fits a speaker projection to the voices in a manifest."""

import logging
import random
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from asr.audio import SAMPLE_RATE
from asr.errors import InputError
from asr.pipeline.speaker_encoders import early_encoder
from asr.pipeline.speaker_models import signature_of
from asr.records import Seconds
from asr.speakers.projection import save_projection
from asr.support.arrays import Float32
from asr.training.speakers import FEWEST_SPEAKERS, depth_for, fit_projection, mixed_examples, trimmed
from asr.whisper.checkpoint import find_checkpoint, full_name
from jobs.planning.manifest import ManifestRow
from jobs.planning.sidecars import is_sidecar
from jobs.storage import canonical
from jobs.training.reading import read_opening, read_rows
from jobs.training.transcripts import noting, summarise

log = logging.getLogger(__name__)

_SPEAKER_COLUMNS = ("speaker", "speaker_id", "client_id")
_LONGEST_NOISE_S = 300


def train_speakers(manifest: str, out: Path, model: str, noise: Sequence[Path], voice_s: Seconds) -> int:
    """Write the projection, and return how many recordings were left out."""
    faults: list[str] = []
    voices = read_voices(manifest, 2 * voice_s, faults)
    if len(voices) < FEWEST_SPEAKERS:
        problem = f"{manifest}: training needs {FEWEST_SPEAKERS} speakers or more in a `speaker` column"
        raise InputError(summarise([problem, *faults]))
    noises = [clip for folder in noise for clip in read_noises(folder, faults)]
    if faults:
        log.warning(summarise(faults))
    checkpoint, folder = find_checkpoint(model), Path(model).expanduser()
    out.parent.mkdir(parents=True, exist_ok=True)
    depth = depth_for(checkpoint.config["encoder_layers"])
    examples = mixed_examples(voices, noises, voice_s, early_encoder(checkpoint, depth, 1))
    name = str(folder.resolve()) if folder.is_dir() else full_name(model)
    save_projection(fit_projection(name, signature_of(checkpoint), depth, examples), out)
    return len(faults)


def read_voices(manifest: str, most_s: Seconds, faults: list[str]) -> dict[str, list[Float32]]:
    """About `most_s` of each speaker at most, from recordings that are drawn at random."""
    rows, voices = read_rows(manifest), defaultdict[str, list[Float32]](list)
    random.Random(0).shuffle(rows)
    for row in rows:
        with noting(faults, f"{manifest}, line {row.line}"):
            if sum(map(len, voices[speaker := _speaker(row)])) < most_s * SAMPLE_RATE:
                if not len(speech := trimmed(read_opening(row.uri, most_s))):
                    raise InputError(f"{row.uri}: it is silent or too short")
                voices[speaker].append(speech)
    return {speaker: voices[speaker] for speaker in sorted(voices) if voices[speaker]}


def _speaker(row: ManifestRow) -> str:
    if speaker := next(filter(None, map(row.cell, _SPEAKER_COLUMNS)), None):
        return speaker
    raise InputError("no speaker is named")


def read_noises(folder: Path, faults: list[str]) -> list[Float32]:
    files = [path for path in sorted(folder.rglob("*")) if path.is_file() and not is_sidecar(str(path))]
    if not files:
        raise InputError(f"{folder}: no such folder, or it holds no audio")
    clips = []
    for path in files:
        with noting(faults):
            clips.append(read_opening(canonical(str(path)), _LONGEST_NOISE_S))
    return [clip for clip in clips if clip.any()]
