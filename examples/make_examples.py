"""Synthesise the example recordings and their manifest: python examples/make_examples.py

Needs `pip install piper-tts`. The voice is Piper's en_US-ljspeech-medium, trained on the public-domain
LJ Speech data set. The noises are filtered random numbers.
"""

import csv
from pathlib import Path

import numpy as np
import soundfile
import soxr
from huggingface_hub import hf_hub_download
from piper import PiperVoice, SynthesisConfig
from scipy.signal import butter, sosfilt

FOLDER = Path(__file__).parent
RATE = 16000
VOICE = "en/en_US/ljspeech/medium/en_US-ljspeech-medium.onnx"

FERRY = (
    "The ferry left the harbor early this morning, before the wind began to rise. "
    "Most of the passengers stayed inside and watched the rain on the windows. "
    "The captain expects to reach the island before dark."
)
ORDER = "We received 25 boxes on the 3rd of March. The total was 480 dollars, and 12 of them were damaged."
LIBRARY = (
    "The library opens every morning and closes late in the evening. "
    "Please return your books to the desk near the front door."
)


def speak(voice: PiperVoice, text: str) -> np.ndarray:
    # Without its noise terms the voice says the same thing the same way each time.
    steady = SynthesisConfig(noise_scale=0.0, noise_w_scale=0.0)
    pause = np.zeros(int(0.4 * RATE))
    pieces = [pause]
    for sentence in voice.synthesize(text, steady):
        pieces += [soxr.resample(sentence.audio_float_array, sentence.sample_rate, RATE), pause]
    return 0.5 * np.concatenate(pieces)


def engine(length: int) -> np.ndarray:
    """A throbbing rumble under the hiss of rain."""
    random = np.random.default_rng(0)
    rumble = sosfilt(butter(2, 600, fs=RATE, output="sos"), random.normal(size=length))
    throb = 1 + 0.5 * np.sin(2 * np.pi * 9 * np.arange(length) / RATE)
    return rumble * throb + 0.12 * random.normal(size=length)


def in_noise(speech: np.ndarray, snr_db: float) -> np.ndarray:
    noise = engine(len(speech))
    return speech + noise * speech.std() / noise.std() / 10 ** (snr_db / 20)


def main() -> None:
    model, config = (hf_hub_download("rhasspy/piper-voices", name) for name in (VOICE, f"{VOICE}.json"))
    voice = PiperVoice.load(model, config)
    audio = FOLDER / "audio"
    audio.mkdir(exist_ok=True)
    soundfile.write(audio / "ferry.ogg", in_noise(speak(voice, FERRY), 5), RATE)
    call = soxr.resample(in_noise(speak(voice, ORDER), 15), RATE, 8000)
    soundfile.write(audio / "order.wav", call, 8000, subtype="ULAW")
    soundfile.write(audio / "library.flac", speak(voice, LIBRARY), RATE)
    with open(FOLDER / "manifest.csv", "w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(
            [
                ("path", "text", "language", "condition"),
                ("audio/ferry.ogg", FERRY, "en", "engine at 5 dB"),
                ("audio/library.flac", LIBRARY, "en", "clean"),
                ("audio/order.wav", ORDER, "en", "telephone at 15 dB"),
            ]
        )


if __name__ == "__main__":
    main()
