"""`hmm.lm` of stored job files and schedules is read as `lm`."""

import pytest

from asr.errors import InputError
from asr.settings import Settings
from jobs.planning.recipe import prepare_recipe
from jobs.schedules.book import Schedule, ScheduleBook
from jobs.spec import build_spec
from tests.conftest import ROOT

HMM = str(ROOT / "tests" / "release" / "data" / "model")
CTC = str(ROOT / "tests" / "frames" / "models" / "parakeet-ctc")
SMALL = "openai/whisper-small"


def job(**values):
    return build_spec({"sources": ["a"], "out": "b", "model": HMM} | values, "a job")


def test_no_result_of_release_0_2_is_redone(tmp_path):
    """These are its names without a language model, with `hmm.lm`, with `lm` and with both."""
    (lm := tmp_path / "a.arpa").write_text(
        "\\data\\\nngram 1=3\n\\1-grams:\n-1 <s>\n-1 </s>\n-1 one\n\\end\\\n"
    )
    plain, recipe = (prepare_recipe(each.settings()) for each in (job(), job(hmm={"lm": str(lm)})))
    assert recipe.settings.lm == str(lm)
    assert plain.difference("hmm@8bd2ed4eae07 v3") is None
    assert recipe.difference("hmm@8bd2ed4eae07 v3") == "other settings (lm)"
    for stored in (
        "1f7b63183a32 v3 hmm.lm=file",
        "bc910f460206 v3 lm=file",
        "bc910f460206 v3 hmm.lm=file lm=file",
    ):
        assert recipe.difference(f"hmm@{stored}") is None
    lm.write_text(lm.read_text().replace("one", "two"))
    assert prepare_recipe(recipe.settings).difference("hmm@1f7b63183a32 v3 hmm.lm=file") == "another model"


@pytest.mark.parametrize("model", ["tiny", "owner/name", CTC])
def test_other_models_still_ignore_it(model):
    assert job(model=model, hmm={"lm": "a"}).lm is None


@pytest.mark.parametrize(
    ("changes", "lm"), [({"hmm": {"lm": "b"}}, "b"), ({"nbest": 9}, "a"), ({"model": CTC}, None)]
)
def test_a_redo_searches_with_what_it_did(changes, lm):
    spec = job(hmm={"lm": "a"}, redo={"below": 0.5, "settings": changes})
    assert (spec.lm, spec.redo_settings().lm) == ("a", lm)
    assert build_spec(spec.stated(), "a schedule") == spec


def test_two_language_models_are_refused():
    with pytest.raises(InputError, match="two language models"):
        job(lm="a", hmm={"lm": "b"})


@pytest.mark.parametrize(
    ("stored", "models"),
    [
        ({}, {"model": SMALL}),
        ({"preset": "accurate", "model": SMALL, "second_pass_budget": 1.0}, {"model": SMALL}),
        (
            {"preset": "balanced", "model": "base", "second_model": SMALL},
            {"model": "base", "second_model": SMALL},
        ),
        (
            {"preset": "fast", "model": "base", "second_pass_budget": 0.0},
            {"model": "base", "second_pass_budget": 0},
        ),
    ],
)
def test_a_schedule_of_an_earlier_release_keeps_its_models(stored, models):
    job = {"sources": ["/a"], "out": "/b", "version": 1} | stored
    schedule = Schedule(name="n", cron="@daily", timezone="UTC", added="2026-01-01T00:00:00Z", job=job)
    assert build_spec(schedule.job, None).settings() == Settings(**models)


def test_a_new_schedule_keeps_todays_default(rehear, tmp_path):
    store = str(tmp_path / "schedules")
    rehear(
        "schedule", "add", "n", tmp_path, "--out", "/b", "--cron", "@daily", "--no-check", "--store", store
    )
    assert ScheduleBook(store).schedule("n").job["model"] == "auto"
