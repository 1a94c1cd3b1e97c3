"""A job's Prometheus metrics. No label holds a uri."""

from collections.abc import Iterator

import numpy as np
from prometheus_client import Counter, Gauge
from prometheus_client.core import HistogramMetricFamily

from cluster.metrics import REGISTRY
from jobs.results.schema import STATUSES

RECORDINGS = Counter("rehear_recordings", "Recordings finished.", ["status"], registry=REGISTRY)
AUDIO_SECONDS = Counter("rehear_audio_seconds", "Audio in the finished recordings.", registry=REGISTRY)
SECOND_PASS_SEGMENTS = Counter(
    "rehear_second_pass_segments", "Segments decoded more than once.", registry=REGISTRY
)
# A gauge only so that its name has no suffix. It never falls while the process lives.
STAGE_SECONDS = Gauge("rehear_stage_seconds", "Time spent, over all workers.", ["stage"], registry=REGISTRY)
PENDING = Gauge("rehear_recordings_pending", "Recordings planned and not yet finished.", registry=REGISTRY)
LAST_PROGRESS = Gauge(
    "rehear_last_progress_timestamp_seconds", "When a worker last made progress.", registry=REGISTRY
)
LAST_SUCCESS = Gauge(
    "rehear_last_success_timestamp_seconds",
    "When a job last ran to its end.",
    ["schedule"],
    registry=REGISTRY,
)
for _status in STATUSES:
    RECORDINGS.labels(_status)


class _ConfidenceHistogram:
    """Takes whole arrays. The client's own takes 30 times as long: a tenth of the driver at 1,000 workers."""

    _BOUNDS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, np.inf])

    def __init__(self) -> None:
        self._state = np.zeros(len(self._BOUNDS), np.int64), 0.0

    def observe(self, confidences: np.ndarray) -> None:
        confidences = confidences[np.isfinite(confidences)]
        added = np.bincount(np.searchsorted(self._BOUNDS, confidences), minlength=len(self._BOUNDS))
        counts, total = self._state
        self._state = counts + added, total + float(confidences.sum())

    def collect(self) -> Iterator[HistogramMetricFamily]:
        counts, total = self._state
        labels = [*map(str, self._BOUNDS[:-1]), "+Inf"]
        buckets = list(zip(labels, counts.cumsum().tolist(), strict=True))
        yield HistogramMetricFamily("rehear_word_confidence", "Confidence of each word.", buckets, total)


WORD_CONFIDENCE = _ConfidenceHistogram()
REGISTRY.register(WORD_CONFIDENCE)
