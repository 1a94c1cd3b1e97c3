"""Real audio through whisper-tiny, or base where its encoding is shared."""

import csv
import shutil
from collections import Counter
from dataclasses import replace
from functools import cache
from io import BytesIO

import numpy as np
import pytest
import soundfile
from scipy.signal import lfilter

from asr.errors import ModelError
from asr.features.mel import mel_power
from asr.pipeline.speaker_models import signature_of, speaker_model, speaker_recipe
from asr.pipeline.speakers import Diarisers, load_embedder
from asr.records import Recording
from asr.scoring.speakers import Turn, speakers_by_time, word_errors
from asr.segmentation.window import Window
from asr.settings import Settings
from asr.speakers.embedded_words import unit
from asr.speakers.embedding import EmbeddingGatherer
from asr.speakers.projection import FOR_BASE, load_projection, save_projection
from asr.speakers.statistics import EarlyEncoder
from asr.support.archive import write_archive
from asr.transcriber import Transcriber
from asr.whisper.checkpoint import find_checkpoint
from asr.whisper.early_layers import EarlyLayers
from tests.support.sounds import silence
from tests.support.speech import EXAMPLES, example

VOICES = ("1089", "1221", "4077")


@cache
def transcriber(**changes):
    return Transcriber(
        Settings(**{"model": "tiny", "language": "en", "second_pass": "off", "beam": 1} | changes)
    )


def recording(samples, **fields):
    soundfile.write(data := BytesIO(), samples, 16000, format="WAV")
    return Recording("clip.wav", lambda: BytesIO(data.getvalue()), **fields)


def transcribe(given, **changes):
    ((_, transcript),) = transcriber(**changes).transcribe([given])
    if isinstance(transcript, Exception):
        raise transcript
    return transcript


def words_of(transcript):
    return [word for segment in transcript.segments for word in segment.words]


def utterances(shared_data, voice):
    return sorted((shared_data / "librispeech-dev" / voice).rglob("*.flac"))


@pytest.fixture(scope="module")
def talk(shared_data):
    """Three voices take turns twice."""
    turns = [
        (who, soundfile.read(utterances(shared_data, who)[n])[0][:128000]) for n in (0, 1) for who in VOICES
    ]
    edges = np.cumsum([0, *(len(samples) for _, samples in turns)]) / 16000
    true = [Turn(*edges[n : n + 2], who) for n, (who, _) in enumerate(turns)]
    return np.concatenate([samples for _, samples in turns]), true


def test_speakers_are_the_same_from_one_worker_from_shares_and_from_stored_words(talk):
    samples, true = talk
    plain, worker = transcribe(recording(samples), model="base"), transcriber(model="base")
    stored = worker.add_speakers(recording(samples, speakers="3"), plain)
    whole = transcribe(recording(samples, speakers="3"), model="base")
    shares = [transcribe(recording(samples, speakers="3", share=(n, 2)), model="base") for n in (0, 1)]
    assert worker.finish(Recording("clip.wav", None, speakers="3"), shares).segments == whole.segments

    words = words_of(whole)
    assert words == words_of(stored) and [replace(word, speaker=None) for word in words] == words_of(plain)
    assert whole.text == plain.text and not any(segment.embeddings for segment in whole.segments)
    assert all({word.speaker for word in each.words} == {each.speaker} for each in whole.segments)
    assert [(each.speaker, each.turns) for each in whole.speakers] == [("S1", 2), ("S2", 2), ("S3", 2)]
    who = speakers_by_time(true, [(word.start_s + word.end_s) / 2 for word in words])
    assert word_errors(who, [word.speaker for word in words]).wrong_speaker < 0.04


def test_a_projection_at_the_recognisers_pace_shares_its_encoding(tmp_path, monkeypatch):
    save_projection(replace(load_projection(FOR_BASE), pace=1), file := tmp_path / "own.npz")
    monkeypatch.setattr(EarlyLayers, "__call__", lambda *_: pytest.fail("the audio was encoded twice"))
    both = recording(np.r_[example(), example("order.wav")])
    assert len(transcribe(both, model="base", speaker_model=str(file), speakers="2").speakers) == 2


@pytest.fixture
def own_encodings(monkeypatch):
    """The paces of the encoders that ran for the speakers alone."""
    paces, features = [], EarlyEncoder.features

    def noted(self, window, layers=None):
        paces.extend([] if layers else [self.pace])
        return features(self, window, layers)

    monkeypatch.setattr(EarlyEncoder, "features", noted)
    return paces


def test_the_default_reads_the_states_of_its_first_pass_and_gets_them_again_for_stored_words(own_encodings):
    samples = np.r_[example(), silence(1), example("order.wav")]
    found = transcribe(recording(samples, speakers="2"), model="auto")
    assert [(each.speaker, each.turns) for each in found.speakers] == [("S1", 1), ("S2", 1)]
    assert own_encodings == []
    assert transcriber(model="auto").add_speakers(recording(samples, speakers="2"), found) == found
    assert own_encodings == [4]


def test_a_quiet_booming_microphone_does_not_make_two_voices_alike(shared_data):
    embedder = load_embedder(speaker_model(Settings(model="auto"), "en"))

    def cosine(heard):
        clips = (heard(soundfile.read(utterances(shared_data, who)[0])[0][:96000]) for who in VOICES[::2])
        found = [embedder.embed(Window(each.astype("f")), np.array([[0, 6]]), np.zeros(1)) for each in clips]
        return np.prod([unit(each.vectors[0, :192]) for each in found], axis=0).sum()

    assert cosine(lambda samples: lfilter([0.02], [1, -0.9], samples)) < cosine(np.asarray) + 0.1


def test_a_recording_has_one_space_though_it_begins_in_another_language_than_its_main_one(own_encodings):
    """Dutch takes whisper-base's. Granite's vectors have the same width, and would pass unnoticed."""
    diarisers = Diarisers(Settings(speakers="auto"), "auto", 1, Counter())
    plain, window = transcribe(recording(example())), Window(example())
    granites = diarisers.tap(["nl", "en"]).summarise(window)
    own_encodings.clear()
    opening = replace(plain, segments=tuple(diarisers["nl"].embedded(window, plain.segments, granites)))
    assert diarisers["nl"].labelled(opening, "auto", []).speakers and own_encodings == [2]
    assert diarisers["en"].labelled(opening, "auto", [window]).speakers and own_encodings == [2, 4]
    assert Diarisers(Settings(speakers="auto"), "nl", 1, Counter()).tap(["en"]) is None


def test_known_voices_are_named_and_others_are_not(talk, shared_data, tmp_path):
    (tmp_path / "Zoë K").mkdir()
    for path in utterances(shared_data, VOICES[1])[2:4]:
        shutil.copy(path, tmp_path / "Zoë K")
    shutil.copy(EXAMPLES / "audio/library.flac", tmp_path / "Absent.flac")
    (tmp_path / "notes.txt").write_text("not a voice")
    settings = Settings(voices=str(tmp_path))
    before = speaker_recipe(settings)
    named = transcribe(recording(talk[0], speakers="3"), voices=str(tmp_path))
    assert [each.speaker for each in named.speakers] == ["S1", "Zoë K", "S2"]
    soundfile.write(tmp_path / "Mute.wav", silence(3), 16000)
    assert speaker_recipe(settings) != before
    with pytest.raises(ModelError, match=r"Mute\.wav: too little speech"):
        transcriber(voices=f"{tmp_path}/")


def test_silence_one_word_one_voice_and_two_channels():
    speech = example()
    assert transcribe(recording(silence(3), speakers="2")).speakers == ()
    assert [each.speaker for each in transcribe(recording(speech[6000:19000], speakers="auto")).speakers] == [
        "S1"
    ]
    assert [each.turns for each in transcribe(recording(speech, speakers="auto")).speakers] == [1]
    call = np.c_[np.r_[speech, 0 * speech], np.r_[0 * speech, speech]]
    found = transcribe(recording(call), speakers="auto", channels="split").speakers
    assert [each[:2] for each in found] == [(0, "S1"), (1, "S2")]


@pytest.mark.parametrize("padded", [True, False])
def test_the_layers_in_floats_are_those_of_the_kernels(padded):
    layers, power = EarlyLayers(find_checkpoint("tiny"), 1, padded=padded), mel_power(example())
    for kernels, floats in zip(layers(power), layers.in_floats(power), strict=True):
        assert np.linalg.norm(kernels - floats) < 0.1 * np.linalg.norm(floats)


def test_a_projection_serves_tuned_weights_and_not_strangers():
    signature, rng = signature_of(find_checkpoint("base")), np.random.default_rng(0)
    projection, checkpoint = speaker_model(Settings(model="base"))
    assert checkpoint.name == "base" and projection.suits(
        signature + rng.normal(0, 0.1 * signature.std(), signature.shape)
    )
    assert not projection.suits(rng.permutation(signature))
    hmm = Settings(model=str(EXAMPLES.parent / "tests/release/data/model"))
    assert "base" in speaker_model(hmm).checkpoint.name
    assert "base@" in speaker_model(Settings(model="auto"), "nl").checkpoint.name
    assert "granite" in speaker_model(Settings(model="auto"), "de").checkpoint.name


def test_an_onnx_model_gives_the_embeddings(tmp_path):
    """This one's embedding is the spread of each filter's energy."""
    parser = pytest.importorskip("onnx.parser")
    network = parser.parse_model("""<ir_version: 8, opset_import: ["": 13]>
        spread (float[B, T, 80] feats) => (float[B, 80] embs)
        { embs = ReduceL2 <axes = [1], keepdims = 0> (feats) }""")
    (tmp_path / "spread.onnx").write_bytes(network.SerializeToString())
    found = transcribe(
        recording(np.r_[example(), example("order.wav")]), speaker_model=str(tmp_path), speakers="2"
    )
    assert [(each.speaker, each.turns) for each in found.speakers] == [("S1", 1), ("S2", 1)]
    (broken := tmp_path / "broken.onnx").write_text("no model")
    with pytest.raises(ModelError, match=r"broken\.onnx: not a speaker model"):
        transcriber(speaker_model=str(broken))


def test_a_projection_is_trained_from_a_manifest(shared_data, rehear, tmp_path, monkeypatch):
    monkeypatch.setattr("asr.training.speakers_scenes._SYNTHETIC_NOISES", 2)
    monkeypatch.setattr("asr.training.speakers_scenes._BABBLES", 1)
    voices = sorted((shared_data / "librispeech-train").iterdir())[:10]
    rows = [
        ("path", "speaker"),
        *((min(voice.rglob("*.opus")), voice.name) for voice in voices),
        ("gone.wav", "x"),
    ]
    with open(manifest := tmp_path / "voices.csv", "w") as file:
        csv.writer(file).writerows(rows)
    out = tmp_path / "own.npz"
    answer = rehear("train", "speakers", manifest, "--model", "tiny", "--seconds", 2, "--out", out)
    assert answer.status == 3 and "without 1 of the inputs" in answer.err
    assert (
        speaker_model(Settings(model="base", speaker_model=str(out))).checkpoint.name == "openai/whisper-tiny"
    )
    assert load_projection(out).matrix.any() and load_projection(out).traits
    found = transcribe(
        recording(np.r_[example(), example("order.wav")]), speaker_model=str(out), speakers="2"
    )
    assert [(each.speaker, each.turns) for each in found.speakers] == [("S1", 1), ("S2", 1)]
    manifest.write_text("path\na.wav\n")
    assert "`speaker` column" in rehear("train", "speakers", manifest, "--out", out).err


@pytest.mark.parametrize(
    ("channels", "speakers", "count"), [("auto", "2", 2), ("auto", "3", 3), ("split", "2", 4)]
)
def test_a_count_is_the_recordings_unless_its_channels_were_asked_for(channels, speakers, count):
    left, right = np.r_[example(), silence(1)], example("order.wav")
    call = np.c_[np.r_[left, 0 * right], np.r_[0 * left, right]]
    transcript = transcribe(recording(call), channels=channels, speakers=speakers)
    assert {each.channel for each in transcript.speakers} == {0, 1} and len(transcript.speakers) == count


@pytest.mark.parametrize("channels", ["auto", "split"])
def test_stored_words_get_their_speakers_from_their_own_channel(channels, monkeypatch):
    left, right = np.r_[example(), silence(1)], example("order.wav")
    call = recording(np.c_[np.r_[left, 0 * right], np.r_[0 * left, right]])
    plain, heard, embed = transcribe(call, channels=channels), set(), EmbeddingGatherer.embed
    assert not plain.warnings
    monkeypatch.setattr(EmbeddingGatherer, "embed", lambda s, w, e: heard.add(w.channel) or embed(s, w, e))
    labelled = transcriber().add_speakers(replace(call, speakers="auto"), plain)
    assert heard == {0, 1} == {each.channel for each in labelled.speakers}


def test_a_projection_without_traits_still_tells_speakers(tmp_path):
    """With the arrays that release 0.2 stored."""
    own = load_projection(FOR_BASE)
    arrays = {"model": own.model, "signature": own.signature, "depth": own.depth, "offset": own.offset[:64]}
    write_archive(file := tmp_path / "old.npz", "speaker projection", arrays | {"matrix": own.matrix[:, :64]})
    found = transcribe(
        recording(np.r_[example(), example("order.wav")]), speaker_model=str(file), speakers="2"
    )
    assert [(each.speaker, each.turns) for each in found.speakers] == [("S1", 1), ("S2", 1)]


def test_words_that_another_talks_over_are_marked_and_less_sure(shared_data):
    samples, other = (soundfile.read(utterances(shared_data, who)[0])[0] for who in VOICES[:2])
    samples[48000:80000] += other[32000:64000] * 0.7 * samples.std() / other.std()
    plain = transcribe(recording(samples))
    found = transcriber().add_speakers(recording(samples, speakers="auto"), plain)
    marked = [(new, old) for new, old in zip(words_of(found), words_of(plain), strict=True) if new.overlap]
    assert len(marked) > 1 and found.expected_wer > plain.expected_wer
    assert all(
        new.end_s > 2.9 and new.start_s < 5.1 and new.confidence < old.confidence for new, old in marked
    )


def test_one_word_replies_are_another_speakers_though_the_default_drops_full_stops(shared_data):
    if not (path := shared_data.parent / "cases" / "speakers" / "short_replies.mp3").exists():
        pytest.skip(f"{path} is missing")
    found = transcribe(Recording(path.name, lambda: path.open("rb"), speakers="auto"), model="auto")
    assert [len(each.words) for each in found.segments if each.speaker == "S2"] == [1] * 8


@pytest.mark.parametrize("model", ["base", "auto"])
@pytest.mark.parametrize(
    ("name", "turns"),
    [("one_61_moves_away", [1]), ("one_61_then_by_phone", [1]), ("two_men_by_phone", [5, 5])],
)
def test_the_voice_is_heard_and_not_the_room_or_line(shared_data, name, turns, model):
    if not (path := shared_data.parent / "cases" / "speakers" / f"{name}.mp3").exists():
        pytest.skip(f"{path} is missing")
    found = transcribe(Recording(name, lambda: path.open("rb"), speakers="auto"), model=model)
    assert [each.turns for each in found.speakers] == turns
