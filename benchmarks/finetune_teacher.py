"""Whether whisper-base learns from whisper-small's confident words on a noisy archive without transcripts.

The archive is the conversations, each by telephone and in one of five noises. The `tune` ones are
trained on and the `report` ones tested. The teacher is tested last, so a run may be stopped before that.
"""

import argparse
import logging
import pickle
import time
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from asr.records import Transcript
from asr.settings import Settings
from asr.support.cache import cached_folder
from asr.training.finetune.clips import Clip, duration_s, write_clips
from asr.training.finetune.merging import write_merged
from asr.training.finetune.phrases import confident_phrases
from asr.training.finetune.recipe import TAUGHT_STRENGTH, FinetuneRecipe
from asr.training.finetune.trainer import train
from asr.transcriber import Transcriber
from asr.whisper.checkpoint import find_checkpoint
from benchmarks.corpus import NOISES, read
from benchmarks.finetune import HEADER, comparison
from benchmarks.real_sets import Reference, load_set
from benchmarks.speaker_sets import by_telephone
from benchmarks.spelling import respelled

_CACHE = "benchmarks/finetune/teacher-v2"
_SNR_DB, _BUDGET_S = 5, 900


@cache
def _transcriber(model: str) -> Transcriber:
    return Transcriber(Settings(model=model, second_pass="off"))


def _transcript(model: str, reference: Reference) -> Transcript:
    def build(folder: Path) -> None:
        ((_, transcript),) = _transcriber(model).transcribe([reference.recording()])
        if isinstance(transcript, Exception):
            raise transcript
        (folder / "transcript").write_bytes(pickle.dumps(transcript))

    folder = cached_folder(f"{_CACHE}/{Path(model).name}/{reference.path.name}", build)
    return pickle.loads((folder / "transcript").read_bytes())


def _noisy(clean: Reference, noise: str) -> Reference:
    def build(folder: Path) -> None:
        by_telephone(clean.path, noise, folder, _SNR_DB)

    folder = cached_folder(f"{_CACHE}/audio/{clean.path.stem}", build)
    return Reference(folder / f"{clean.path.stem}.wav", clean.text, "en")


def _student(archive: Sequence[Reference], strength: float) -> str:
    checkpoint = find_checkpoint("base")

    def learn(folder: Path) -> None:
        clips: list[Clip] = []
        for each in archive:
            phrases = confident_phrases(_transcript("small", each))
            clips += write_clips([read(each.path)[np.newaxis]], phrases, folder / each.path.stem)
        print(f"{duration_s(clips) / 60:.1f} min of confident phrases", flush=True)
        recipe = FinetuneRecipe(budget_s=_BUDGET_S)
        updates, _ = train(checkpoint, clips, folder / "state.pt", recipe, time.process_time)
        torch.save(updates, folder / "updates.pt")

    updates = torch.load(cached_folder(f"{_CACHE}/training", learn) / "updates.pt")
    merge = partial(write_merged, checkpoint, updates, strength)
    return str(cached_folder(f"{_CACHE}/models/student-{strength:g}", merge))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--strength", type=float, default=TAUGHT_STRENGTH)
    strength = parser.parse_args().strength
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    torch.set_num_threads(1)
    threadpool_limits(1)
    archive, tests = (
        [_noisy(each, noise) for each, noise in zip(load_set("conversations", split), NOISES, strict=True)]
        for split in ("tune", "report")
    )
    student = _student(archive, strength)
    print(HEADER)
    for model in (student, "small"):
        texts = [[_transcript(name, each).text for each in tests] for name in ("base", model)]
        print(f"| {Path(model).name} | respelled | {comparison(tests, texts, respelled)} |", flush=True)


if __name__ == "__main__":
    main()
