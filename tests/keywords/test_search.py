import csv
import io
from dataclasses import replace
from itertools import chain

import pyarrow.parquet as pq
import pytest

from asr.records import Alternative, Arc, Segment, Transcript, Word
from jobs.results.changes import PUT, Changes
from jobs.results.dataset import Dataset
from jobs.results.rows import build_tables
from tests.support.s3 import s3_server


def segment(text, start_s=0.0, channel=0):
    """Words last half a second. `a|b` is an even choice that `a` won, and `a?` a doubtful word."""
    words = []
    for place, slot in enumerate(text.split()):
        rivals = slot.removesuffix("?").split("|")
        chance = 0.3 if slot.endswith("?") else 0.99 / len(rivals)
        span = start_s + place / 2, start_s + (place + 1) / 2
        words.append(Word(rivals[0], *span, chance, tuple(Alternative(rival, chance) for rival in rivals)))
    return Segment(channel, start_s, words[-1].end_s, text, 0.9, 20.0, 1, text, tuple(words))


def changes(recordings, part=0):
    transcripts = [
        ({"uri": uri}, Transcript(60, 16000, 1, "en", tuple(own))) for uri, own in recordings.items()
    ]
    return Changes.of(
        [{"uri": uri, "action": PUT, "part": part} for uri in recordings], build_tables(transcripts)
    )


def store(dest, *parts):
    dataset = Dataset(str(dest))
    dataset.open_for_writing(lattices=False)
    for number, recordings in enumerate(parts):
        dataset.commit(changes(recordings, number), lambda: None)
    return dataset


@pytest.fixture
def search(rehear, tmp_path):
    """The term, uri and span of each hit in what was stored in `tmp_path`."""

    def run(*arguments):
        result = rehear("search", tmp_path, *arguments, "--format", "json")
        assert result.status == 0
        return [(hit["term"], hit["uri"], hit["start_s"], hit["end_s"]) for hit in result.hits]

    return run


def test_rivals_are_found_with_lower_scores(rehear, tmp_path):
    store(
        tmp_path, {"/a": [segment("The Harbor, then")]}, {"/b": [segment("near the garden|harbor wall", 7)]}
    )
    sure, rival = rehear("search", tmp_path, "HARBOR!", "--format", "json").hits
    assert 0 < rival.pop("score") < sure["score"] <= 1
    context = "near the garden wall"
    assert rival == {
        "term": "HARBOR!",
        "uri": "/b",
        "start_s": 8,
        "end_s": 8.5,
        "context": context,
        "channel": 0,
    }


def test_phrases_cross_segments_but_not_pauses_channels_or_recordings(search, tmp_path):
    recordings = {
        "/joined": [segment("the engine"), segment("yes", 0.5, channel=1), segment("um| room", 1)],
        "/pause": [segment("engine"), segment("room", 9)],
        "/channels": [segment("engine"), segment("room engine", 0.5, channel=1)],
        "/next": [segment("room", 1.5)],
    }
    store(tmp_path, recordings)
    assert search("engine room", "--threshold", 0.1) == [("engine room", "/joined", 0.5, 2)]


def test_a_repeated_word_is_two_hits(search, tmp_path):
    store(tmp_path, {"/a": [segment("mayday mayday")]})
    assert search("mayday") == [("mayday", "/a", 0, 0.5), ("mayday", "/a", 0.5, 1)]


@pytest.mark.parametrize(
    ("term", "text"),
    [
        ("21", "twenty-one"),
        ("twenty one", "21."),
        ("480 dollars", "four hundred and eighty dollars"),
        ("four hundred and eighty dollars", "$480"),
        ("Smith", "Smith's"),
        ("known fact", "well-known fact"),
        ("北京", "在 北 京"),
    ],
)
def test_other_spellings(search, tmp_path, term, text):
    store(tmp_path, {"/a": [segment(text)]})
    assert len(search(term, "--no-sound")) == 1


AMOUNTS = [
    ("$2.16", "two dollars and sixteen cents", "2 dollars 16 cents", "2.16 dollars", "two dollars sixteen"),
    ("$222 million", "222 million dollars", "two hundred and twenty-two million dollars", "$222,000,000"),
    ("£2.5 billion", "two point five billion pounds", "£2,500,000,000", "£2.5bn"),
    ("$0.50", "fifty cents", "50 cents"),
    ("£1.05", "one pound and five pence", "a pound five"),
    ("€1,500", "fifteen hundred euros", "1500 euros", "one thousand five hundred euros"),
    ("$100.00", "a hundred dollars", "$100"),
    ("3.2 million", "3,200,000", "three million two hundred thousand"),
]


def test_an_amount_finds_all_its_forms_and_no_other_amount(search, tmp_path):
    near = ["$22.16", "$2.60", "twenty-two dollars and sixteen cents", "$1,222 million", "$0.55", "$2,100"]
    store(tmp_path, {f"/{form}": [segment(f"it was {form} then")] for form in [*chain(*AMOUNTS), *near]})
    hits = search(*chain(*AMOUNTS), "222 million")
    for forms in AMOUNTS:
        for term in forms:
            assert sorted(hit[1][1:] for hit in hits if hit[0] == term) == sorted(forms), term
    assert sorted(hit[1][1:] for hit in hits if hit[0] == "222 million") == sorted(AMOUNTS[1])


def test_a_number_does_not_find_a_near_one(search, tmp_path):
    store(tmp_path, {"/a": [segment("it is 6187? on flight 317? at 25%")]})
    assert search("6188", "flight 370", "six thousand one hundred eighty six", "5%", "--threshold", 0.2) == []


@pytest.mark.parametrize(
    ("term", "rival"), [("6187", "6187."), ("internationalisation",) * 2, ("Brambleton", "Bramble-ton")]
)
def test_a_score_follows_the_posterior(rehear, tmp_path, term, rival):
    posteriors, recordings = (0.001, 0.01, 0.1, 0.45), {}
    for posterior in posteriors:
        said = segment("my phone number is Yes, what is the car")
        rivals = Alternative("Yes,", 1 - posterior), Alternative(rival, posterior)
        words = (*said.words[:4], Word("Yes,", 2, 2.5, 1 - posterior, rivals), *said.words[5:])
        recordings[f"/{posterior}"] = [replace(said, words=words)]
    store(tmp_path, recordings)
    hits = rehear("search", tmp_path, term, "--threshold", 0, "--format", "json").hits
    scores = [max(hit["score"] for hit in hits if hit["uri"] == uri) for uri in recordings]
    assert scores == sorted(scores)
    assert (scores[0] < 0.03, scores[1] < 0.2, scores[3] > 0.2) == (True, True, True)


def test_an_unknown_name_is_found_by_its_sound(search, tmp_path):
    store(tmp_path, {"/a": [segment("ask Bramble? ton? about the problem")]})
    assert search("Brambleton") == [("Brambleton", "/a", 0.5, 1.5)]
    assert search("Brambleton", "--no-sound") == []


def test_words_that_were_surely_others_are_no_hits(search, tmp_path):
    store(tmp_path, {"/a": [segment("the hat in that category of cats")]})
    assert search("cat") == []


def test_lattices_add_words_that_the_transcript_left_out(search, tmp_path):
    spans = [(0, 1, "full", 0.55), (0, 2, "", 0.45), (1, 2, "astern", 0.55), (2, 3, "now", 1)]
    arcs = tuple(Arc(source, target, word, source, target, 0, 0, p) for source, target, word, p in spans)
    with_lattice = [replace(segment("now", 2), arcs=arcs)]
    store(tmp_path, {"/a": with_lattice, "/without": [segment("full astern now")]})
    assert [hit[1:] for hit in search("full astern now")] == [("/a", 0, 3), ("/without", 0, 1.5)]


def test_unfolded_work_replaces_older_rows(search, tmp_path):
    dataset = store(tmp_path, {"/a": [segment("harbor")], "/silent": []})
    dataset.write_checkpoint(1, changes({"/a": [segment("harbor", 5)]}))
    assert search("harbor") == [("harbor", "/a", 5, 5.5)]


@pytest.mark.parametrize(
    "term", ["%", ".*", "h_rbor%zzz", "'; DROP TABLE words; --", "x' OR '1'='1", "\udcff"]
)
def test_a_term_is_only_text(search, tmp_path, term):
    store(tmp_path, {"/a": [segment("the harbor")]})
    assert search(term) == []


def test_formats_agree(rehear, tmp_path):
    store(tmp_path / "dest", {"/a": [segment("=harbor|garden and harbor")]})
    (tmp_path / "terms.txt").write_text("harbor\n")
    arguments = "search", tmp_path / "dest", "--terms", tmp_path / "terms.txt"
    hits = rehear(*arguments, "--format", "json").hits
    rehear(*arguments, "--to", tmp_path / "hits.parquet")
    rows = list(csv.DictReader(io.StringIO(rehear(*arguments, "--format", "csv").out)))
    assert pq.read_table(tmp_path / "hits.parquet").to_pylist() == hits
    assert [(float(row["score"]), row["context"]) for row in rows] == [
        (h["score"], "'" + h["context"]) for h in hits
    ]
    assert rehear(*arguments, "--format", "json", "--limit", 1).hits == hits[1:]
    assert rehear(*arguments).out.split()[:6] == ["term", "uri", "start_s", "end_s", "score", "context"]


def test_errors_leave_an_older_file(rehear, tmp_path):
    (tmp_path / "hits.csv").write_text("older")
    missing = rehear("search", tmp_path / "dest", "harbor", "--to", tmp_path / "hits.csv")
    store(tmp_path / "dest", {"/a": [segment("harbor")]})
    (tmp_path / "dest/words/part-00001.parquet").write_text("not Parquet")
    damaged = rehear("search", tmp_path / "dest", "harbor", "--to", tmp_path / "hits.csv")
    assert (missing.status, damaged.status, rehear("search", tmp_path).status) == (1, 1, 2)
    assert "holds no results" in missing.err
    assert "part-00001.parquet is damaged" in damaged.err
    assert (tmp_path / "hits.csv").read_text() == "older"


def test_s3(rehear, monkeypatch):
    with s3_server() as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.endpoint)
        dest = f"{server.new_bucket()}/results"
        store(dest, {"/a": [segment("the harbor")]})
        assert [hit["start_s"] for hit in rehear("search", dest, "harbor", "--format", "json").hits] == [0.5]


@pytest.mark.parametrize(
    ("stored", "term", "span"),
    [
        ("文化 與 藝 術創 作", "艺术", (1, 2)),
        ("文化 与艺 术 创作", "藝術", (0.5, 1.5)),
        ("谢谢 谢你 们", "谢谢你", (0, 1)),
        ("在 200 4 年 的", "2004年", (0.5, 2)),
        ("新的 G PU 芯 片", "GPU芯片", (0.5, 2.5)),
        ("姉の パ ーテ ィー が", "ﾊﾟｰﾃｨｰ", (0.5, 2)),
        ("ดื่ม น ้ ำเ ย็น", "น้ำ", (0.5, 2)),
    ],
)
def test_terms_in_text_without_spaces(rehear, tmp_path, stored, term, span):
    store(tmp_path, {"/a": [segment(stored)], "/b": [segment("艺 人 的 技 术 2005 年")]})
    (hit,) = rehear("search", tmp_path, term, "--format", "json").hits
    assert (hit["uri"], hit["start_s"], hit["end_s"]) == ("/a", *span)
    assert hit["score"] > 0.8
    assert hit["context"].count(" ") == any(map(str.isascii, term))
