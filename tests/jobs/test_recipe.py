"""A recipe depends on content alone, and knows the release's names for the same content."""

import json
import shutil
from pathlib import Path

import pytest
from huggingface_hub import hf_hub_download

from asr.errors import ModelError
from asr.pipeline.spotting.spotter import SHIPPED_MODEL
from asr.settings import Settings
from asr.whisper.checkpoint import find_checkpoint, full_name
from asr.whisper.description import CALIBRATORS
from asr.whisper.tokens import Tokens
from jobs.planning.recipe import prepare_recipe
from jobs.spec.presets import expanded


def recipe(**settings):
    return prepare_recipe(Settings(**{"model": "tiny"} | settings))


def copy_of_tiny(folder, *, without=()):
    folder.mkdir()
    for file in find_checkpoint("tiny").folder.iterdir():
        if file.name not in without:
            (folder / file.name).symlink_to(file)
    return folder


def test_each_setting_with_an_effect_counts():
    changes = [
        {},
        {"beam": 6},
        {"model": "base"},
        {"vocabulary": ("term",) * 50},
        {"vocabulary": ("term",) * 51},
    ]
    recipes = [recipe(**each) for each in changes]
    for one in recipes:
        assert [one.difference(other.name) is None for other in recipes] == [
            other is one for other in recipes
        ]
        assert len(one.name) < 100
    assert recipes[0].difference(recipes[1].name) == "other settings (beam)"
    assert recipes[0].difference(recipes[2].name) == "another model"


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (
            {"model": "Tiny", "second_model": "whisper-base"},
            {"model": "openai/whisper-tiny", "second_model": "base"},
        ),
        ({"beam": 5, "hmm": {"beam": 9}}, {}),
        ({"second_model": ""}, {}),
        ({"language": "English"}, {"language": "en-GB"}),
        ({"second_pass": "off", "contrast": False, "second_model": "base"}, {"second_pass": "off"}),
        (
            {"model": str(SHIPPED_MODEL), "beam": 2, "language": "en", "second_pass": "always"},
            {"model": str(SHIPPED_MODEL)},
        ),
    ],
)
def test_what_has_no_effect_does_not(one, other):
    assert recipe(**one).name == recipe(**other).name


def test_files_may_move_but_not_change(tmp_path):
    def at(name):
        calibration = shutil.copyfile(CALIBRATORS / "whisper-tiny.json", tmp_path / f"{name}.json")
        return {"model": str(copy_of_tiny(tmp_path / name)), "calibration": str(calibration)}

    here, there = recipe(**at("here")), at("the re")
    assert here.name == recipe(**there).name
    assert recipe(calibration=there["calibration"]).difference(here.name) is None
    for name in ("generation_config.json", "tokenizer.json"):
        before, file = recipe(**there), Path(there["model"], name)
        content = json.loads(file.read_text())
        file.unlink()
        file.write_text(json.dumps(content | {"suppress_tokens": [1]}))
        assert recipe(**there).difference(before.name) == "another model"
        with pytest.raises(ModelError, match="differ here from the driver's"):
            before.load()


def test_a_released_name_for_the_same_content_is_recognised():
    """Release 0.1 gave whisper-tiny this digest."""
    current = recipe(beam=3, language="en")
    stored = f"/old disk/tiny@d3aabf66406f v{current.model.version} beam=3 hmm.beam=9.0 language=EN"
    assert current.difference(stored) is None
    assert "another release" in current.difference(stored.replace(f" v{current.model.version} ", " v1 "))


def test_workers_get_the_drivers_revision():
    revision = find_checkpoint("tiny").folder.name
    assert recipe().settings.model == f"openai/whisper-tiny@{revision}"
    assert recipe(model=f"tiny@{revision}").name == recipe().name


def test_a_dry_run_fetches_no_weights_and_goes_by_the_name(tmp_path, monkeypatch):
    stored = recipe().name
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    dry = prepare_recipe(Settings(model="tiny"), download=False)
    assert list(tmp_path.rglob("config.json")) and not list(tmp_path.rglob("*.safetensors"))
    assert (
        dry.difference(stored) is None and dry.difference(stored.replace("tiny", "base")) == "another model"
    )


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("large", "large-v3"),
        ("large-v1", "large"),
        ("Turbo", "large-v3-turbo"),
        ("large-v3-turbo", "large-v3-turbo"),
        ("whisper-tiny.en@abc", "tiny.en@abc"),
    ],
)
def test_short_names(name, size):
    assert full_name(name) == f"openai/whisper-{size}"


def test_a_checkpoint_without_tokenizer_json_loads_or_names_it(tmp_path):
    tiny = find_checkpoint("tiny")
    folder = copy_of_tiny(
        tmp_path / "tuned", without=["tokenizer.json", "vocab.json", "merges.txt", "added_tokens.json"]
    )
    with pytest.raises(ModelError, match=r"tuned: .*tokenizer\.json"):
        find_checkpoint(str(folder))
    for name in ("vocab.json", "merges.txt", "added_tokens.json"):
        shutil.copyfile(hf_hub_download("openai/whisper-tiny", name), folder / name)
    ours, theirs, text = Tokens(find_checkpoint(str(folder))), Tokens(tiny), " Grüße, 世界! It's $4.50."
    assert (ours.encode(text), ours.prompt("de"), ours.end) == (
        theirs.encode(text),
        theirs.prompt("de"),
        theirs.end,
    )


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("English", "en"),
        (" FRENCH ", "fr"),
        ("Deutsch", "de"),
        ("ger", "de"),
        ("pt_BR", "pt"),
        ("Mandarin", "zh"),
        ("Tagalog", "tl"),
        ("Javanese", "jw"),
        ("fr, English", "en,fr"),
        ("English/French", "en,fr"),
        ("Traditional Chinese", "zh-Hant"),
        ("zh-TW, English", "en,zh-Hant"),
    ],
)
def test_languages_by_name(name, code):
    assert recipe().language_code(name) == code


def test_a_stage_has_its_own_part():
    plain, traditional = recipe(language="zh"), recipe(language="zh-TW")
    assert traditional.name == f"{plain.name} +script=zh-Hant"
    assert traditional.difference(plain.name) == "other settings (+script)"


def test_a_dry_run_notices_another_second_model_that_is_not_fetched(tmp_path, monkeypatch):
    stored = recipe(second_model="base").name
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_CACHE", str(tmp_path))
    dry = [
        prepare_recipe(Settings(model="tiny", second_model=name), download=False)
        for name in ("base", "small")
    ]
    assert [each.difference(stored) for each in dry] == [None, "another model"]


def test_a_second_models_version_counts(monkeypatch):
    settings = {"model": "facebook/wav2vec2-base-960h", "second_model": "tiny", "language": "en"}
    current = recipe(**settings)
    of_release_0_2 = current.name.replace(" v1+3 ", " v1 ")
    assert of_release_0_2 != current.name and current.difference(of_release_0_2) is None
    monkeypatch.setattr("asr.whisper.description.ALGORITHM_VERSION", 4)
    for stored in (current.name, of_release_0_2):
        assert recipe(**settings).difference(stored) == "another release of a recogniser (v1+3, now v1+4)"


@pytest.mark.parametrize(
    ("model", "has_second"),
    [
        ("tiny.en", True),
        ("base", True),
        ("small", False),
        ("medium", False),
        ("turbo", False),
        ("./my", False),
    ],
)
def test_a_presets_second_model_backs_only_a_weaker_one(model, has_second):
    assert ("second_model" in expanded({"preset": "balanced", "model": model})) == has_second
    assert (
        expanded({"preset": "balanced", "model": model, "second_model": "small"})["second_model"] == "small"
    )


def test_a_folder_is_weaker_than_the_presets_second_model_if_it_is_smaller(tmp_path):
    assert "second_model" in expanded({"preset": "balanced", "model": str(copy_of_tiny(tmp_path / "tuned"))})


def test_float32_is_refused_on_the_native_engine_and_leaving_that_out_redoes_nothing():
    with pytest.raises(ModelError, match="native engine has only int8"):
        recipe(engine="native", precision="float32")
    current = recipe(precision="float32")
    assert current.difference(current.name.replace(" precision", " engine=native precision")) is None


def test_channels_are_named_unless_mixed_and_outdate_nothing_by_themselves():
    auto, mix, split = recipe(), recipe(channels="mix"), recipe(channels="split")
    assert (auto.name, split.name) == (f"{mix.name} channels=auto", f"{mix.name} channels=split")
    assert {one.difference(other.name) for one in (auto, mix, split) for other in (auto, mix, split)} == {
        None
    }
