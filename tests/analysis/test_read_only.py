"""`rehear query` changes no results, and says so."""

import pytest

from tests.review.conftest import correct  # noqa: F401


@pytest.fixture
def dest(make_results, make_segment, correct, monkeypatch, tmp_path):  # noqa: F811
    made = make_results({"/a.wav": [make_segment("one too", 0)]})
    correct(made, "/a.wav", 0, 0.75, "one two")
    (tmp_path / "link").symlink_to(made)
    monkeypatch.chdir(tmp_path)
    return made


@pytest.mark.parametrize(
    "sql",
    [
        "delete from all_corrections",
        "DELETE FROM words",
        "DELETE FROM corrections; SELECT count(*) FROM corrections",
        "WITH a AS (SELECT 1) UPDATE corrections SET text = 'x' RETURNING text",
        "UPDATE segments SET text = ''",
        "INSERT INTO corrections FROM corrections",
        "INSERT INTO recordings FROM recordings",
        "TRUNCATE all_speaker_corrections",
        "DROP VIEW machine_words",
        "ALTER TABLE corrections DROP text",
        "CREATE OR REPLACE TABLE corrections AS SELECT 1",
        "EXPLAIN ANALYZE DELETE FROM all_corrections",
        "COMMIT; DELETE FROM all_corrections",
        "COPY (SELECT 'é' AS \"to\") TO 'results/words/part-00000.parquet'",
        "/* é */ copy words to 'link/words/part-00001.parquet'",
        "COPY words TO ('results' || '/words/a.parquet')",
        "COPY words TO '.' (FORMAT parquet, PARTITION_BY (channel), OVERWRITE)",
        "EXPORT DATABASE 'results'",
        "ATTACH IF NOT EXISTS 'results/words/a.parquet' AS a",
    ],
)
def test_what_would_write_is_refused(rehear, dest, sql):
    def files():
        return {path: path.read_bytes() for path in dest.rglob("*") if path.is_file()}

    before, printed = files(), rehear("query", dest, sql, status=1)
    assert (printed.out, files()) == ("", before)
    assert "cannot change the results" in printed.err


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT text FROM segments WHERE text != 'delete to results'",
        "SET TimeZone TO 'UTC'; CREATE TEMP MACRO same(x) AS x; SELECT same(text) FROM corrections;",
        "CREATE TEMP TABLE mine AS FROM segments; DELETE FROM mine WHERE false; SELECT text FROM mine",
        "PIVOT (SELECT channel, text FROM segments) ON text USING count(*)",
        "COPY (SELECT text FROM 'results/corrections/*.parquet') TO 'results.csv'; FROM 'results.csv'",
    ],
)
def test_reading_and_writing_elsewhere_work(rehear, dest, sql):
    assert "one two" in rehear("query", dest, sql).out
