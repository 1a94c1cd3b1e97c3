"""For `benchmarks gpu`: the first pass of a whole job, from MP3 to Parquet, on Ray actors and the GPU."""

import os
import time
from collections.abc import Sequence
from concurrent.futures import wait
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import soundfile

from asr.features.mel import RATE
from asr.frames.posteriors import Posteriors
from asr.support.arrays import Float32
from benchmarks.scores import print_header, print_row
from cluster.mapping import in_background
from cluster.metrics import REGISTRY
from jobs.execution.card import Card
from jobs.execution.run import Job
from jobs.spec import JobSpec

_COPIES = 20  # of the speech, in a recording
_METRICS = ("gpu_audio_seconds_total", "gpu_busy_seconds_total", "workers")


class _Substituting(Card):
    """It computes, but answers with the recorded posteriors, as seeded ones would swamp the search."""

    def __init__(self, recorded: Posteriors, kind: str) -> None:
        super().__init__(kind)
        self._recorded = recorded

    def run(self, call: Any, items: Sequence[Any]) -> list[Any]:
        last, middle = self._recorded, self._recorded.middle
        assert middle
        rows = (np.arange(each.frames) % last.frames for each in super().run(call, items))
        return [last.part(own)._replace(middle=middle.part(own)) for own in rows]


def time_job(
    folder: Path, model: str, speech: Float32, recorded: Posteriors, hours: float, device: str
) -> None:
    """The steady figures are over the middle half of the audio."""
    (source := folder / "in").mkdir()
    soundfile.write(first := source / "0.mp3", np.tile(speech, _COPIES), RATE)
    length_s = _COPIES * len(speech) / RATE
    for number in range(1, count := max(round(3600 * hours / length_s), 1)):
        os.link(first, source / f"{number}.mp3")
    keys: dict[str, Any] = {"model": model, "language": "en", "second_pass": "off", "device": "cuda"}
    with (
        patch.dict(os.environ, RAY_OVERRIDE_RESOURCES='{"GPU": 1}'),
        patch("jobs.execution.dispatch.Card", partial(_Substituting, recorded, device)),
    ):
        job, readings = (
            in_background(Job(JobSpec(sources=(str(source),), out=f"{folder}/out", **keys)).run),
            [],
        )
        while wait([job], 0.2).not_done:
            readings.append(
                [time.time(), *(REGISTRY.get_sample_value(f"rehear_{each}") for each in _METRICS)]
            )
        job.result()
    times, audio_s, busy_s, workers = np.array(readings, float).T
    quartiles = np.searchsorted(audio_s, audio_s[-1] * np.array([0.25, 0.75])) - [1, 0]
    steady_s, heard_s, computed_s = (np.ptp(each[quartiles]) for each in (times, audio_s, busy_s))
    speeds = count * length_s * np.array([1 / np.ptp(times), heard_s / audio_s[-1] / steady_s])
    print_header("Job, hours", "Workers", "Times real time", "Steadily", "GPU busy")
    print_row(
        f"{hours:g}", int(workers.max()), *(f"{each:,.0f}" for each in speeds), f"{computed_s / steady_s:.0%}"
    )
