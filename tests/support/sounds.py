"""Seeded sounds without speech, at 16 kHz."""

import numpy as np

RATE = 16000


def silence(seconds):
    return np.zeros(round(seconds * RATE), np.float32)


def hiss(seconds, level=0.05, seed=0):
    return np.random.default_rng(seed).normal(0, level, round(seconds * RATE)).astype(np.float32)


def hum(seconds):
    time = np.arange(round(seconds * RATE)) / RATE
    return sum(0.1 / n * np.sin(2 * np.pi * 50 * n * time) for n in (1, 2, 3, 5, 7)).astype(np.float32)


def music(seconds, seed=0, beat_s=0.4, decay=4.0, vibrato=0.004):
    """A tune over chords, with a drum on every other beat."""
    random = np.random.default_rng(seed)
    time = np.arange(round(beat_s * RATE)) / RATE
    bent = time + vibrato * np.sin(2 * np.pi * 5.5 * time) / (2 * np.pi * 5.5)
    envelope = np.minimum(time / 0.02, 1) * np.exp(-decay * time) * np.minimum((beat_s - time) / 0.02, 1)

    def note(semitone):
        pitch = 131 * 2 ** (semitone / 12)
        return envelope * sum(np.sin(2 * np.pi * pitch * n * bent) / n for n in range(1, 9))

    beats = []
    for beat in range(int(seconds / beat_s) + 1):
        root = (0, 5, 7, 0)[beat // 4 % 4]
        chord = sum(note(root + step) for step in (0, 4, 7)) / 3
        drum = random.normal(0, 0.5, len(time)) * np.exp(-30 * time) * (beat % 2)
        beats.append(chord + note(12 + random.choice([0, 2, 4, 7, 9])) + drum)
    return (0.12 * np.concatenate(beats)[: round(seconds * RATE)]).astype(np.float32)
