"""`hmm.lm` of stored job files and schedules is read as `lm`."""

import pytest

from asr.errors import InputError
from jobs.planning.recipe import prepare_recipe
from jobs.spec import build_spec
from tests.conftest import ROOT

HMM = str(ROOT / "tests" / "release" / "data" / "model")
CTC = str(ROOT / "tests" / "frames" / "models" / "parakeet-ctc")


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
