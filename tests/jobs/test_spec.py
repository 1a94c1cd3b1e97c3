import json

import pytest

from asr.errors import InputError
from asr.pipeline.route_table import TURBO
from asr.recogniser.description import ModelInfo
from asr.settings import Settings
from jobs.cli.options import _JOB_FLAGS
from jobs.planning.recipe import recipe_name
from jobs.spec import JobSpec, build_spec, load_spec

BASE = 'sources = ["calls"]\nout = "results"\n'


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **flags):
        (tmp_path / "job.toml").write_text(text, encoding)
        return load_spec(str(tmp_path / "job.toml"), flags)

    return load


def test_a_job_file_holds_all_that_the_flags_do():
    flags = {name for name in _JOB_FLAGS if not name.startswith(("job", "redo_"))}
    assert flags <= JobSpec.model_fields.keys()


def test_every_setting_survives_the_way_to_a_cluster():
    spec = build_spec({"sources": ["/a"], "out": "/b", **Settings(beam=2).model_dump()}, None)
    assert build_spec(spec.stated(), None).settings() == Settings(beam=2)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_start_at_the_file_and_flags_win(load, tmp_path, encoding):
    (tmp_path / "en").mkdir()
    (tmp_path / "terms.txt").write_text("# names\nid;term\n1;Zoë\n\n2;  Rehear \n3;Zoë\n")
    text = (
        BASE + 'model = "en"\nlanguage = "en"\nvocabulary = "terms.txt"\nbeam = 2\nstall_timeout = "1h 30m"'
    )
    spec = load(text.replace("\n", "\r\n"), encoding, beam=3)
    assert (spec.sources, spec.out) == ((str(tmp_path / "calls"),), str(tmp_path / "results"))
    assert (spec.model, spec.language) == (str(tmp_path / "en"), "en")
    assert (spec.vocabulary, spec.beam, spec.stall_timeout) == (("Zoë", "Rehear"), 3, 5400)


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('langauge = "en"', "line 3: there is no key `langauge`. The nearest is `language`"),
        ('second-pass = "off"', "The nearest is `second_pass`"),
        ("[redo]\nbellow = 0.5", "line 4: there is no key `redo.bellow`. The nearest is `redo.below`"),
        ('[redo]\nbelow = 0.5\nsettings.modle = "x"', "line 5: .* The nearest is `redo.settings.model`"),
        ('second_pass = "always"\n[redo]\nbelow = 0.5', "stronger settings"),
        ("nbest = 0", "line 3: `nbest`: .* greater than or equal to 1"),
        ('stall_timeout = "soon"', "such as 90s"),
        ("version = 2\nnovelty = 1", "has version 2"),
        ("beam = ", "not valid TOML"),
        ('vocabulary = "a\\u0000"', "`vocabulary` holds a null character"),
        (f'track = "{"a" * 101}"', "line 3: `track`: it may have 100"),
    ],
)
def test_a_mistake_is_named(load, extra, message):
    with pytest.raises(InputError, match=message):
        load(BASE + extra)


@pytest.mark.parametrize(
    "text",
    [
        BASE + 'aws_secret_access_key = "hunter2"',
        BASE + 'address = "ray://me:hunter2@head:10001"',
        'sources = ["s3://me:hunter2@bucket/a"]\nout = "b"',
        'sources = ["s3://me:hunter2/x@bucket/a"]\nout = "b"',
        'sources = ["https://me:hunter2@example.invalid/a?signature=hunter2"]\nout = "b"',
    ],
)
def test_credentials_are_refused_and_not_repeated(load, text):
    with pytest.raises(InputError) as refusal:
        load(text)
    assert "hunter2" not in str(refusal.value)


def test_nested_settings_are_keys_and_enter_the_recipe(load):
    key, field = next(
        (k, f) for k, f in type(Settings().hmm).model_fields.items() if type(f.default) is float
    )
    spec = load(f"{BASE}[hmm]\n{key} = {field.default * 0.9}")
    assert f"hmm.{key}={field.default * 0.9}" in recipe_name(
        spec.settings(), ModelInfo("weights", 0, ("en",))
    )


def test_wrong_usage_exits_with_2_and_a_job_that_cannot_run_with_1(rehear, transcribe, dest):
    assert rehear("transcribe", "a.wav").status == 2
    assert transcribe("--nbest", 1000).status == 2
    missing = rehear("transcribe", "nowhere.wav", "--out", dest)
    assert (missing.status, dest.exists()) == (1, False)
    assert "nowhere.wav: there is no such file" in missing.err
    assert "found no recordings" in transcribe().err


def test_a_redo_with_another_model_leaves_the_calibrator_behind(load):
    job = f'{BASE}model = "base"\ncalibration = "base.json"\n[redo]\nbelow = 0.5\n'
    assert load(job).redo_settings().calibration == "base.json"
    assert load(job + 'settings = { model = "small" }').redo_settings().calibration is None
    assert (
        load(job + 'settings = { model = "small", calibration = "s.json" }').redo_settings().calibration
        == "s.json"
    )


def test_a_track_has_one_spelling_and_a_wrong_one_is_refused(load):
    assert [load(f"{BASE}track = {track}").track for track in (2, '" ALL"', '"French"', '"fre"')] == [
        "2",
        "all",
        "fr",
        "fr",
    ]
    with pytest.raises(InputError, match=r"line 3.*track"):
        load(f"{BASE}track = 0")


def test_a_preset_is_its_settings_and_every_other_key_wins(load):
    small, spec = "openai/whisper-small", load(BASE + 'preset = "accurate"')
    assert spec.settings() == Settings(model="auto", second_model=TURBO, second_pass="always")
    assert build_spec(json.loads(json.dumps(spec.stated())), None) == spec
    assert load(BASE + 'preset = "accurate"', preset="balanced").settings() == Settings()
    assert load(BASE, preset="accurate", model="base").settings() == Settings(model="base")
    assert load(BASE + 'model = "tiny"', preset="balanced", second_pass_budget=0.1).settings() == Settings(
        model="tiny", second_model=small, second_pass_budget=0.1
    )
    assert load(BASE, preset="balanced", model="small").second_model is None
    assert not load(BASE, preset="fast").has_second_pass
    assert load(BASE, preset="fast", second_model="small").has_second_pass
    for wrong in ('preset = "best"', "preset = [1]", "second_pass_budget = 1.5", "second_pass_budget = nan"):
        with pytest.raises(InputError, match=f"line 3: `{wrong.split()[0]}`"):
            load(BASE + wrong)


def test_a_redo_is_stronger_than_its_preset(load):
    redo = load(BASE + "[redo]\nbelow = 0.5", preset="fast").redo_settings()
    assert (redo.second_pass, redo.second_pass_budget) == ("always", 1)
    for preset, model, stronger in (("balanced", "base", "small"), ("accurate", "auto", "large")):
        job = f'{BASE}[redo]\nbelow = 0.5\nsettings.model = "{stronger}"'
        redo = load(job, preset=preset, model=model).redo_settings()
        assert (redo.model, redo.second_model) == (stronger, None)


DEEP = 100_000


@pytest.mark.parametrize(
    "extra",
    [
        "a = " + "[" * DEEP + "]" * DEEP,
        "a = " + "{a=" * DEEP + "1" + "}" * DEEP,
        "a = " + "{a.a.a=" * 20 + "1" + "}" * 20,
        "a." * DEEP + "a = 1",
        "[" + "'a' . " * DEEP + "a]",
        "a = {b = 1, " + '"\\"".' * DEEP + "a = 1}",
    ],
    ids=["arrays", "tables", "both", "a key", "a header", "an inline key"],
)
def test_deep_nesting_is_refused(load, extra):
    with pytest.raises(InputError, match=r"job\.toml is nested over 32 levels deep"):
        load(BASE + extra)


def test_a_huge_job_file_is_refused_and_many_mistakes_are_cut_short(load):
    with pytest.raises(InputError, match="/dev/zero has over 1 MB"):
        load_spec("/dev/zero", {})
    with pytest.raises(InputError, match=r"line 12: there is no key `k9`.*\n.*1,990 more"):
        load(BASE + "\n".join(f"k{index} = 1" for index in range(2000)))
    with pytest.raises(InputError, match="not valid TOML"):
        load(BASE + "beam = " + "9" * 5000)
