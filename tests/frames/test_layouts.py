"""Checkpoints as their makers publish them."""

import json
from dataclasses import replace

import numpy as np
import pytest
from safetensors.numpy import save_file

from asr.errors import ModelError
from asr.pipeline.registry import prepare
from asr.records import Recording
from asr.settings import Settings
from asr.transcriber import Transcriber
from asr.whisper import checkpoint as whisper
from jobs.execution.self_test import CLIP, self_test
from jobs.planning.recipe import prepare_recipe
from tests.support.checkpoints import find_checkpoint

RECORDING = Recording(CLIP.name, lambda: CLIP.open("rb"))


def copy_with(source, folder, file, changes):
    folder.mkdir()
    for each in source.iterdir():
        (folder / each.name).symlink_to(each)
    (folder / file).unlink()
    (folder / file).write_text(json.dumps(json.loads((source / file).read_text()) | changes))
    return str(folder)


def transcript(model, recording=RECORDING, **settings):
    transcriber = Transcriber(Settings(model=model, second_pass="off", precision="int8", **settings))
    return next(transcriber.transcribe([recording]))[1]


def test_a_checkpoint_from_fairseq_has_its_first_token_for_a_blank(tmp_path):
    """wav2vec2-base-960h is one, whose two tokens were renamed when it was converted."""
    published = find_checkpoint("facebook/wav2vec2-base-960h").folder
    model = copy_with(published, tmp_path / "fairseq", "vocab.json", {"<s>": 0, "<pad>": 1})
    found, expected = (transcript(str(each)).segments[0].words for each in (model, published))
    assert [(each.word, each.start_s) for each in found] == [(each.word, each.start_s) for each in expected]
    np.testing.assert_allclose(
        *([each.confidence for each in words] for words in (found, expected)), atol=0.02
    )


def test_mms_takes_each_recordings_language_from_among_several(tmp_path):
    """Its "French" is wav2vec2-base-960h's output layer, with the letters E and O exchanged."""
    published = find_checkpoint("facebook/wav2vec2-base-960h")
    model, english = tmp_path / "mms", json.loads((published.folder / "vocab.json").read_text())
    copy_with(published.folder, model, "vocab.json", {})
    french = english | {"E": english["O"], "O": english["E"]}
    (model / "vocab.json").write_text(json.dumps({"eng": english, "fra": french}))
    head = {name: published.tensors[name] for name in ("lm_head.weight", "lm_head.bias")}
    for adapter in ("eng", "fra"):
        save_file(head, model / f"adapter.{adapter}.safetensors")
    transcriber = Transcriber(Settings(model=str(model), language="en,fr", precision="int8"))
    recordings = [replace(RECORDING, language=each) for each in ("en", "French", None)]
    first, second, unnamed = (result for _, result in transcriber.transcribe(recordings))
    assert (first.language, second.language) == ("en", "fr")
    assert first.text.startswith("the library opens") and second.text.startswith("tho library epons")
    assert "name one in a manifest" in str(unnamed)
    self_test(transcriber, Settings(language="en,fr"))


@pytest.mark.parametrize("named", ["german", "de", "<|de|>", ["German"]])
def test_a_whispers_own_language_is_what_auto_means(tmp_path, named):
    tiny = whisper.find_checkpoint("tiny").folder
    model = copy_with(tiny, tmp_path / "tuned", "generation_config.json", {"language": named})
    auto, german = (prepare_recipe(Settings(model=model, language=each)).name for each in ("auto", "de"))
    assert auto == german and "language=de" in auto
    if named == "german":
        assert transcript(model).language == "de"
        assert transcript(model, language="en").language == "en"
        assert transcript(model, replace(RECORDING, language="en")).language == "en"


@pytest.mark.parametrize(("file", "given"), [("a.nemo", ""), ("a.nemo", "a.nemo"), ("model_config.yaml", "")])
def test_nemos_format_is_refused_by_name(tmp_path, file, given):
    (tmp_path / file).touch()
    with pytest.raises(ModelError, match=r"NeMo's own format .* convert_nemo_to_hf"):
        prepare(Settings(model=str(tmp_path / given)))
