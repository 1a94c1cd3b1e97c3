"""Fits the calibrators that ship, on the tuning set: one a model, and the general one on all their words."""

from asr.confidence.calibrator import SHIPPED
from asr.settings import Settings
from asr.training.calibration import Sample, fit
from benchmarks.tuning_set import tuning_manifest
from jobs.planning.manifest import read_local_manifest
from jobs.training.calibration import collect_samples

ROW_STRIDES = {"tiny": 1, "base": 1, "small": 2}


def samples_of(size: str) -> list[Sample]:
    rows = list(read_local_manifest(tuning_manifest()))[:: ROW_STRIDES[size]]
    return collect_samples(rows, Settings(model=size))[0]


def write(samples: dict[str, list[Sample]]) -> None:
    for size, own in samples.items():
        (SHIPPED / f"whisper-{size}.json").write_text(fit(own).model_dump_json())
    (SHIPPED / "general.json").write_text(
        fit([each for own in samples.values() for each in own]).model_dump_json()
    )


if __name__ == "__main__":
    write({size: samples_of(size) for size in ROW_STRIDES})
