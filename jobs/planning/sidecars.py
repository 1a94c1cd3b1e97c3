"""The files that lie beside recordings in an archive."""

_SUFFIXES = frozenset(
    """
    txt text md rst log json jsonl ndjson xml yaml yml toml ini cfg conf csv tsv parquet db sqlite
    srt vtt ass ssa sub lrc ctm slf stm rttm uem trs eaf cha textgrid lab phn wrd
    cue m3u m3u8 pls xspf asx mpd nfo xmp url lnk
    jpg jpeg png gif bmp tif tiff webp heic svg pdf doc docx odt rtf xls xlsx ods ppt pptx htm html
    md5 sha1 sha256 sha512 sfv ffp crc sig asc pk pkf sfk asd reapeaks aup aup3
    zip tar gz tgz bz2 xz 7z rar py sh bat npy npz lock
    """.split()  # noqa: SIM905
)
_NAMES = frozenset({".ds_store", ".gitignore", ".gitkeep", "readme", "license", "md5sums", "_success"})


def is_sidecar(path: str) -> bool:
    """Whether a name is known not to be a recording's. Any other file is judged by its content."""
    name = path.rpartition("/")[2].lower()
    _, dot, suffix = name.rpartition(".")
    # macOS keeps a file's attributes in a twin whose name starts with "._".
    return name in _NAMES or name.startswith("._") or (bool(dot) and suffix in _SUFFIXES)
