import io
import os
import tracemalloc

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from asr.errors import InputError
from jobs.planning.manifest import ManifestRow, manifest_rows, read_manifest, reader

EXPECTED = [("/in/a é.wav", 'Yes, "sir"', "en", {"Take": "007"}), ("s3://b/c", "", None, {})]


def rows(text, name="/in/list.csv"):
    return list(read_manifest(name, text.encode() if isinstance(text, str) else text))


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file)
    return file.getvalue()


@pytest.mark.parametrize(
    "data",
    [
        'path,text,language,Take\na é.wav,"Yes, ""sir""",en,007\ns3://b/c,,,\n',
        '\ufeffURI;Text;LANGUAGE;Take\r\na é.wav;"Yes, ""sir""";en-GB;007\r\n;;;\r\n\r\ns3://b/c\r\n',
        'sep=;\nCalls, March;;\n\n;Path;Transcript;Language;Take;\n;a é.wav;"Yes, ""sir""";EN;007;\n;S3://b/c;;;;',
        ' path , text , language , Take\n./a é.wav\xa0, "Yes, ""sir""", en , 007 \n# a note\ns3://b/c\n',
        'path,text,language,Take\na é.wav,"Yes, ""sir""",en,007\n\ufeffpath,text,language,Take\ns3://b/c\n',
        'path\ttext\tlanguage\tTake\na é.wav\tYes, "sir"\ten\t007\ns3://b/c\n'.encode("utf-16"),
        'path|text|language|Take\nfile:///in/a%20%C3%A9.wav|Yes, "sir"|en|007\ns3://b/c\n',
        '{"path": "a é.wav", "text": "Yes, \\"sir\\"", "language": "en", "Take": "007"}\n\n'
        '{"uri": "s3://b/c", "text": "", "Take": null}\n',
        parquet(
            path=["a é.wav", "s3://b/c"], text=['Yes, "sir"', ""], language=["en", None], Take=["007", None]
        ),
    ],
    ids=["csv", "excel", "titled", "padded", "joined", "tsv", "pipes", "jsonl", "parquet"],
)
def test_every_form_gives_the_same_rows(data):
    assert [row[:4] for row in rows(data)] == EXPECTED


def test_a_plain_list():
    assert rows('# calls\n\na, b.wav\n"/x/c d.wav"\n#1.wav\n', "/in/list.txt") == [
        ManifestRow("/in/a, b.wav", None, None, {}, 3),
        ManifestRow("/x/c d.wav", None, None, {}, 4),
        ManifestRow("/in/#1.wav", None, None, {}, 5),
    ]


def test_a_json_array_with_nested_metadata():
    (row,) = rows('[\n {"audio_filepath": "a.wav", "duration": 1.5, "tags": ["é"]}\n]', "/in/list.json")
    assert (row.uri, row.metadata) == ("/in/a.wav", {"duration": "1.5", "tags": '["é"]'})


def test_a_stray_quote_in_a_tsv_swallows_nothing():
    found = rows('path\ttext\na\t"Hello\nb\tthere" he said\n', "/in/list.tsv")
    assert [row.text for row in found] == ['"Hello', 'there" he said']


def test_cells_may_be_long_or_span_lines():
    first, second = rows(f'path,text\na,"one\ntwo"\nb,{"word " * 100_000}\n')
    assert (first.text, second.line, len(second.text)) == ("one\ntwo", 4, 499_999)


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        ("a+b%20c?d#e.wav", "s3://bucket/x/y/a+b%20c?d#e.wav"),
        ("./../a/../b//e\u0301.wav", "s3://bucket/x/a/../b//e\u0301.wav"),
        ("s3://other/../a.wav", "s3://other/../a.wav"),
        ("/mnt/a.wav", "/mnt/a.wav"),
    ],
)
def test_paths_in_a_manifest_on_s3(path, uri):
    assert rows(f"path\n{path}", "s3://bucket/x/y/list.csv")[0].uri == uri


def test_paths_written_on_another_system(tmp_path, monkeypatch):
    (tmp_path / "calls").mkdir()
    (tmp_path / "calls/é.wav").touch()
    (tmp_path / "list.csv").write_text("path\ncalls\\e\u0301.wav\n", encoding="utf-8")
    monkeypatch.chdir(tmp_path / "calls")
    (row,) = manifest_rows("../list.csv")
    assert os.path.samefile(row.uri, "é.wav")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("name,words\na,b\n", "line 1: no column is called `path` or `uri`"),
        ("path,text\na,b\nc,yes, sir\n", "line 3: 3 cells under 2 columns"),
        ('path,text\na,"never closed\nb,c\n', "line 2: the quotes do not match"),
        ("path,text\n,orphan\n", "line 2: no recording is named"),
        ("path,Text,text\n", "line 1: two columns are called `text`"),
        ("path\nftp://host/a.wav\n", "line 2: .* neither a local path nor an s3"),
        ('{"path": "a"}\n{"path": \n', "line 2: not valid JSON"),
        ('{"path": "a"}\n7\n', "line 2: expected an object"),
        (b"PK\x03\x04...", "Save the sheet as CSV"),
        (b"PAR1 and no more", "not a readable Parquet"),
        (parquet(name=["a"]), "no column is called"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_errors_name_the_file_the_line_and_the_cause(data, message):
    with pytest.raises(InputError, match=f"^/in/list.csv.*{message}"):
        rows(data)


@pytest.mark.parametrize("make", [lambda n: b"path\n" + b"a\n" * n, lambda n: parquet(path=["a"] * n)])
def test_too_many_rows_are_refused_before_the_first(make, monkeypatch):
    monkeypatch.setattr(reader, "MAX_ROWS", 100)
    assert len(rows(make(100))) == 100
    with pytest.raises(InputError, match="100 rows at most"):
        next(read_manifest("/list", make(101)))


def test_a_file_with_an_endless_line_is_not_read_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "MAX_LINE_BYTES", 1 << 20)
    (path := tmp_path / "list.csv").touch()
    os.truncate(path, 100 << 20)
    tracemalloc.start()
    with pytest.raises(InputError, match="a line may have 1 MB"):
        next(manifest_rows(str(path)))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 8e6


def test_a_large_manifest_streams_from_a_pipe_like_source():
    class OneWay(io.BytesIO):
        def seekable(self):
            return False

    stream = OneWay(b"path,text\n" + (b"a.wav," + b"word " * 400 + b"\n") * 10_000)
    tracemalloc.start()
    count = sum(1 for _ in read_manifest("/list.csv", stream))
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert count == 10_000
    assert peak_bytes < 8e6


@pytest.mark.parametrize(
    ("cell", "language"),
    [
        ("pt_BR", "pt"),
        ("en-US; FR", "en,fr"),
        ("zh-TW", "zh-Hant"),
        ("zh-Hans/en", "zh-Hans,en"),
        (" ", None),
    ],
)
def test_a_language_loses_its_region_but_not_its_script_or_its_fellows(cell, language):
    (row,) = read_manifest("/in/list.csv", f'path,language\na.wav,"{cell}"\n'.encode())
    assert row.language == language
