"""Drops the long pauses of one channel and cuts what is left into windows. Lengths here are in frames."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import grey_opening, uniform_filter1d

from asr.records import SAMPLE_RATE
from asr.segmentation.levelling import lift_quiet_speech
from asr.segmentation.policy import Policy, to_frames
from asr.segmentation.silero import FRAME
from asr.segmentation.window import Region, Window

_FRAME_RECORD = np.dtype(
    [
        ("samples", "f4", FRAME),
        ("position", "i8"),
        ("probability", "f4"),
        ("power", "f4"),
        ("sure", "?"),
        ("speech", "?"),
    ],
    align=True,
)
_NEVER = 1 << 40
# Silero's probability rises a little after speech does, so frames just beside speech are not noise.
_NOISE_GUARD = 4


class Packer:
    def __init__(self, channel: int, policy: Policy) -> None:
        self._channel = channel
        self._policy = policy
        self._frames = np.zeros(0, _FRAME_RECORD)
        self._noise = np.zeros(0, _FRAME_RECORD)
        self._next_position = 0
        self._recent_probabilities = np.zeros(0, np.float32)
        # The last such frames that have left in a window.
        self._last_sure = self._last_speech = -_NEVER

    def add(self, samples: np.ndarray, probabilities: np.ndarray) -> Iterator[Window]:
        """Take the next frames, and give the windows that later audio can no longer change."""
        policy = self._policy
        self._append(samples, probabilities)
        unsettled = to_frames(policy.weak_reach_s + policy.max_pause_s + policy.pad_s)
        enough = to_frames(policy.max_window_s) + unsettled
        if len(self._frames) > enough:
            # Speech may start with the very next frame.
            self._drop_pauses(to_frames(policy.pad_s), next_speech=self._next_position)
        while len(self._frames) > enough:
            yield from self._take(self._best_cut(), self._next_position * FRAME)

    def finish(self, total_samples: int) -> Iterator[Window]:
        policy = self._policy
        longest = to_frames(policy.max_window_s)
        if total_samples <= policy.clip_s * SAMPLE_RATE:
            self._frames["sure"] = self._frames["probability"] >= policy.clip_probability
        is_short = total_samples <= policy.max_window_s * SAMPLE_RATE
        self._drop_pauses(to_frames(policy.short_recording_pad_s if is_short else policy.pad_s), _NEVER)
        while len(self._frames) > longest and not is_short:
            yield from self._take(self._best_cut(), total_samples)
        yield from self._take(len(self._frames), total_samples)

    def _append(self, samples: np.ndarray, probabilities: np.ndarray) -> None:
        new = np.zeros(len(samples), _FRAME_RECORD)
        new["samples"], new["probability"], new["power"] = samples, probabilities, samples.var(axis=1)
        new["position"] = self._next_position + np.arange(len(new))
        self._next_position += len(new)
        needed = max(to_frames(self._policy.sure_s), 1)
        joined = np.concatenate([self._recent_probabilities, probabilities])
        self._recent_probabilities = joined[-needed:]
        sustained = grey_opening(joined, needed, mode="constant")[-len(new) :]
        new["sure"] = sustained >= self._policy.sure_probability
        self._frames = np.concatenate([self._frames, new])

    def _mark_speech(self, next_speech: int) -> None:
        frames, policy = self._frames, self._policy
        since, until = _distances(frames["position"], frames["sure"], self._last_sure, next_speech)
        in_reach = np.minimum(since, until) <= to_frames(policy.weak_reach_s)
        speech_power = frames["power"][frames["sure"]].mean() if frames["sure"].any() else 0.0
        may_mask = frames["power"] >= speech_power * 10 ** (-policy.weak_range_db / 10)
        needed = np.where(may_mask, policy.weak_probability, policy.sure_probability)
        frames["speech"] = frames["sure"] | (in_reach & (frames["probability"] >= needed))

    def _drop_pauses(self, pad: int, next_speech: int) -> None:
        self._mark_speech(next_speech)
        frames, policy = self._frames, self._policy
        since, until = _distances(frames["position"], frames["speech"], self._last_speech, next_speech)
        dropped = (np.minimum(since, until) > pad) & (since + until > to_frames(policy.max_pause_s))
        self._remember_noise(frames[dropped])
        self._frames = frames[~dropped]

    def _best_cut(self) -> int:
        """The frame that starts the next window: in a long, quiet pause, and late if there is a choice."""
        frames = self._frames
        earliest, latest = to_frames(self._policy.min_window_s), to_frames(self._policy.max_window_s)
        # A last window of a word or two would be recognised without context.
        latest = max(min(latest, len(frames) - to_frames(4.0)), earliest)
        probability = frames["probability"]
        # Under babble the probability never falls, and only the level shows where the talker pauses.
        level_db = 10 * np.log10(uniform_filter1d(frames["power"], 5).clip(1e-12))
        loudness = np.clip((level_db - np.percentile(level_db, 90)) / 30, -1, 0)
        is_boundary = np.diff(frames["position"], prepend=frames["position"][0]) > 1
        lateness = np.arange(len(frames)) / to_frames(25.0)
        cost = uniform_filter1d(probability, 7) + uniform_filter1d(probability, 21) + loudness
        cost -= is_boundary + lateness
        return earliest + int(np.argmin(cost[earliest : latest + 1]))

    def _take(self, count: int, total_samples: int) -> Iterator[Window]:
        """The first frames as a window, unless they hold no speech."""
        frames, self._frames = self._frames[:count], self._frames[count:]
        positions, speech = frames["position"], frames["speech"]
        if not speech.any():
            return
        self._last_sure = positions[frames["sure"]].max(initial=self._last_sure)
        self._last_speech = positions[speech][-1]
        since, until = _distances(positions, speech, -_NEVER, _NEVER)
        self._remember_noise(frames[np.minimum(since, until) > _NOISE_GUARD])
        length = count * FRAME - max(int(positions[-1] + 1) * FRAME - total_samples, 0)
        starts = np.flatnonzero(np.diff(positions, prepend=-_NEVER) > 1).tolist()
        edges = np.minimum(np.flatnonzero(np.diff(speech, prepend=False, append=False)) * FRAME, length)
        samples = lift_quiet_speech(frames["samples"], frames["power"], frames["probability"], self._policy)
        yield Window(
            samples=samples.flatten()[:length],
            channel=self._channel,
            regions=tuple(Region(start * FRAME, int(positions[start]) * FRAME) for start in starts),
            speech=tuple((start, end) for start, end in (edges.reshape(-1, 2) / SAMPLE_RATE).tolist()),
            noise=self._noise["samples"].flatten(),
        )

    def _remember_noise(self, frames: np.ndarray) -> None:
        """Keep the latest frames without speech. The recording's last frame may be padded, so not that."""
        usable = frames["probability"] < self._policy.weak_probability
        usable &= frames["position"] < self._next_position - 1
        noise = np.concatenate([self._noise, frames[usable]])
        surplus = max(len(noise) - to_frames(self._policy.noise_s), 0)
        self._noise = noise[np.argsort(noise["position"])[surplus:]]


def _distances(
    positions: np.ndarray, marked: np.ndarray, before: int, after: int
) -> tuple[np.ndarray, np.ndarray]:
    """How far back and ahead the nearest marked frame is. `before` and `after` are marks outside."""
    previous = np.maximum.accumulate(np.where(marked, positions, before))
    following = np.minimum.accumulate(np.where(marked, positions, after)[::-1])[::-1]
    return positions - previous, following - positions
