"""Finding checkpoints, their tokens and languages, and every refusal."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

from asr.errors import ModelError
from asr.frames.networks.tokens import piece_table
from asr.frames.parakeet.checkpoint import ParakeetCheckpoint
from asr.frames.wav2vec2.adapters import choose_adapters
from asr.frames.wav2vec2.config import Wav2Vec2Config
from asr.frames.wav2vec2.tokens import letter_table
from asr.language.names import language_code
from asr.pipeline.registry import describe
from asr.settings import Settings
from tests.support.checkpoints import find_checkpoint

MODELS = Path(__file__).with_name("models")
# Some of facebook/mms-1b-all's.
ADAPTERS = [
    "aka",
    "cmn-script_simplified",
    "deu",
    "eng",
    "fra",
    "jav",
    "nob",
    "swh",
    "tgl",
    "cak-dialect_central",
]
ADAPTERS += [
    "cak-dialect_western",
    "srp-script_latin",
    "srp-script_cyrillic",
    "yue-script_traditional",
    "abi",
]
ADAPTERS += [
    "urd-script_arabic",
    "urd-script_devanagari",
    "zlm",
    "ind",
    "azj-script_latin",
    "kmr-script_latin",
]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(MODELS / "parakeet-tdt", tmp_path / "a copy")


def change_json(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def outline_of_mms(folder, adapters=("eng", "fra")):
    """Only the tensors that describing a model reads."""
    sizes = {"hidden_size": 8, "num_attention_heads": 2, "intermediate_size": 8, "conv_dim": [4] * 7}
    shapes = Wav2Vec2Config(**sizes).shapes()
    save_file({name: np.zeros(shape, "f4") for name, shape in shapes.items()}, folder / "model.safetensors")
    (folder / "config.json").write_text(json.dumps({"model_type": "wav2vec2", **sizes}))
    (folder / "vocab.json").write_text(json.dumps({each: {"<pad>": 0, "|": 1, "a": 2} for each in adapters}))
    for index, adapter in enumerate(adapters):
        save_file({"lm_head.bias": np.full(3, index, "f4")}, folder / f"adapter.{adapter}.safetensors")


def test_a_hub_name_is_pinned_and_has_the_fingerprint_of_a_copy(tmp_path):
    found = find_checkpoint("facebook/wav2vec2-base-960h")
    for file in found.folder.iterdir():
        (tmp_path / file.name).symlink_to(file)
    copy = find_checkpoint(str(tmp_path), "English")
    assert find_checkpoint(found.pinned).folder == found.folder
    assert (copy.content_fingerprint, copy.label) == (found.content_fingerprint, "wav2vec2")
    assert (found.languages, found.frame_s) == (("en",), 0.02)
    assert "".join(found.tokens().texts[:8]) == " eta"
    with pytest.raises(ModelError, match="does not know the language 'de'"):
        find_checkpoint("facebook/wav2vec2-base-960h", "de")


def test_the_fingerprint_follows_tokens_and_features(folder):
    seen = {find_checkpoint(str(folder)).content_fingerprint}
    for file, old, new in (("tokenizer.json", "▁one", "▁won"), ("processor_config.json", "0.97", "0.9")):
        (folder / file).write_text((folder / file).read_text().replace(old, new))
        seen.add(find_checkpoint(str(folder)).content_fingerprint)
    assert len(seen) == 3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model_type": "hubert"}, "model_type is 'hubert', and only these can be run: whisper, wav2vec2"),
        ({"model_type": ["x"]}, "only these can be run"),
        ({"hidden_act": "tanh"}, "cannot run this config.json .hidden_act is 'tanh'"),
        ({"encoder_config": {"hidden_size": 100}}, "num_attention_heads must divide hidden_size"),
        (
            {"durations": [0, 1]},
            r"joint.head.weight has the shape \(20, 32\), but config.json implies \(17, 32\)",
        ),
        ({"blank_token_id": 99}, "its blank is token 99"),
    ],
)
def test_a_configuration_that_cannot_run_is_refused(folder, changes, message):
    change_json(folder / "config.json", **changes)
    with pytest.raises(ModelError, match=message):
        describe(str(folder), Settings())


@pytest.mark.parametrize("file", ["config.json", "tokenizer.json", "model.safetensors"])
@pytest.mark.parametrize("content", [None, b"", b"[1]", b"{}", b"\xff\xfe{"])
def test_a_missing_or_broken_file_is_refused(folder, file, content):
    (folder / file).unlink() if content is None else (folder / file).write_bytes(content)
    with pytest.raises(ModelError, match="model_type" if (file, content) == ("config.json", b"{}") else file):
        describe(str(folder), Settings(), download=False)


def test_a_model_without_an_output_layer_is_refused(folder):
    weights = load_file(folder / "model.safetensors")
    del weights["joint.head.weight"]
    save_file(weights, folder / "model.safetensors")
    with pytest.raises(ModelError, match="not fine-tuned to transcribe"):
        find_checkpoint(str(folder))


@pytest.mark.parametrize(
    ("card", "asked", "languages"),
    [
        ("---\nlanguage:\n- no\n- sv-SE\n- multilingual\n---\n", "auto", ("no", "sv")),
        ("\ufeff---\r\nlanguage: [deu, French]\r\n---\r\n", "de", ("de", "fr")),
        ("---\nlanguage: {\n---\n", "auto", ("und",)),
        ("Text\n---\nlanguage: de\n---\n", "Welsh", ("cy",)),
    ],
)
def test_languages_come_from_the_model_card_or_else_from_the_user(folder, card, asked, languages):
    (folder / "README.md").write_text(card)
    assert find_checkpoint(str(folder), asked).languages == languages


@pytest.mark.parametrize(
    ("asked", "adapters"),
    [
        ("fr, German", {"de": "deu", "fr": "fra"}),
        ("ENG", {"en": "eng"}),
        ("en-GB", {"en": "eng"}),
        ("zh-Hans", {"zh": "cmn-script_simplified"}),
        ("Cantonese", {"yue": "yue-script_traditional"}),
        ("sr-Latn", {"sr": "srp-script_latin"}),
        ("srp-script_cyrillic", {"sr": "srp-script_cyrillic"}),
        ("cak-dialect_western", {"cak": "cak-dialect_western"}),
        ("cmn-script_simplified", {"zh": "cmn-script_simplified"}),
        ("yue-script_traditional", {"yue": "yue-script_traditional"}),
        ("urd-script_devanagari", {"ur": "urd-script_devanagari"}),
        ("ur-Arab", {"ur": "urd-script_arabic"}),
        ("Malay", {"ms": "zlm"}),
        ("ms, id", {"id": "ind", "ms": "zlm"}),
        ("zlm", {"ms": "zlm"}),
        ("az, Kurdish", {"az": "azj-script_latin", "ku": "kmr-script_latin"}),
        ("no,sw,tl,jv,abi", {"abi": "abi", "jw": "jav", "no": "nob", "sw": "swh", "tl": "tgl"}),
    ],
)
def test_an_adapter_is_found_by_any_name_of_its_language(asked, adapters):
    assert choose_adapters("mms", ADAPTERS, asked) == adapters
    assert language_code(asked, list(adapters)) == ",".join(adapters)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("auto", "cannot tell them apart: give --language"),
        ("Klingon", "does not know the language 'Klingon'"),
        ("../x", "does not know the language"),
        ("sr", "one of srp-script_cyrillic, srp-script_latin"),
        ("sr-Latn,sr-Cyrl", "are one language"),
    ],
)
def test_a_language_without_one_adapter_is_refused(asked, message):
    with pytest.raises(ModelError, match=message):
        choose_adapters("mms", ADAPTERS, asked)


def test_only_the_adapters_asked_for_are_needed_and_fingerprinted(tmp_path):
    outline_of_mms(tmp_path)
    english, french = (find_checkpoint(str(tmp_path), code).fingerprint for code in ("en", "fr"))
    (tmp_path / "adapter.fra.safetensors").unlink()
    assert find_checkpoint(str(tmp_path), "en").fingerprint == english != french
    with pytest.raises(ModelError, match=r"adapter\.fra\.safetensors is missing"):
        find_checkpoint(str(tmp_path), "fr")


def test_marks_write_nothing_and_case_is_kept_where_a_model_has_both():
    options = {"pad_token": {"content": "[PAD]"}}
    letters = letter_table({"É": 0, "|": 1, "[UNK]": 2, "[PAD]": 3, "<": 4}, options, 6)
    assert (letters.texts, letters.blank) == (("é", " ", "", "", "<", ""), 3)
    vocabulary = {"<unk>": 0, "<|en|>": 1, "▁The": 2, "re": 3, "<0x3F>": 4}
    added = [{"id": 5, "content": "7"}, {"id": 6, "content": "<blank>"}]
    pieces = piece_table({"model": {"vocab": vocabulary}, "added_tokens": added}, 6, 7)
    assert pieces.texts == ("", "", " The", "re", "?", "7", "")


def test_without_a_card_the_published_parakeets_are_known_by_their_tokens(tmp_path):
    def languages(pieces, count):
        return ParakeetCheckpoint("", tmp_path)._published_languages((*pieces, *[""] * count)[:count])

    assert languages([" the", " and"], 1025) == ("en",)
    european = languages([" the", " and", " und", " и"], 8193)
    assert len(european) == 25 and {"de", "en", "mt", "uk"} <= set(european)
    assert languages([" the", " and", "語"], 8193) == ()
