"""Faults in a file's structure that the decoders pass over in silence."""

import re
import struct
import tarfile

from asr.audio.source import Source

CUT_SHORT = "the file is cut short"
DAMAGED = "damaged data was skipped"
NO_LENGTH = "the header gives no length, so the file was read to its end"
_TOO_SMALL = "the header gives too small a length, so the file was read to its end"

_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)
_MAX_WAVE_CHUNKS = 1000
_CHUNK_NAME = re.compile(rb"[A-Za-z_][\w ]{3}")
TAG_MARKS = (b"ID3", b"TAG", b"APETAGEX")
_OGG_HEADER = 27
_OGG_SERIAL = slice(14, 18)
_MAX_OGG_PAGE = _OGG_HEADER + 255 + 255 * 255
_OGG_FIRST_PAGE_FLAG, _OGG_LAST_PAGE_FLAG = 2, 4
_PLAYLIST = re.compile(
    rb"(\xef\xbb\xbf)?\s*(#EXTM3U|ffconcat|\[playlist\]|\[reference\]|v=0\s|<asx|(<\?xml.*)?<(MPD|playlist|smil))",
    re.IGNORECASE | re.DOTALL,
)
_ARCHIVES = {
    "zip": rb"PK(\x03\x04|\x05\x06|\x07\x08)",
    "gzip": rb"\x1f\x8b\x08",
    "bzip2": rb"BZh[1-9]1AY&SY",
    "xz": rb"\xfd7zXZ\x00",
    "lzma": rb"\x5d\x00\x00..\xff{8}",
    "lzip": rb"LZIP\x01",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "LZ4": rb"\x04\x22\x4d\x18",
    "7z": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
    "cab": rb"MSCF\x00{4}",
    "cpio": rb"07070[127][0-9A-Fa-f]{16}",
    "ar": rb"!<arch>\n",
}
_CLOSED_FORMATS = {
    "a DS2 (DSS Pro) dictation": rb".ds2",
    "an encrypted DS2 (DSS Pro) dictation": rb"[\x02\x03]enc",
    "a DSS dictation of an unknown or damaged kind": rb".dss",
    "a Sony DVF or MSV dictation": rb"MS_VOICE",
    "a SILK voice message": rb".?#!SILK",
}
MATROSKA_MARK, _MATROSKA_SEGMENT = b"\x1a\x45\xdf\xa3", b"\x18\x53\x80\x67"
_MP4_BOX_NAME = re.compile(rb"[\w ]{4}")
_MP4_START = re.compile(rb"\0\0\0[\x10-\x40]ftyp")
_LARGEST_MP4_FRAGMENT = 16 << 20
# tarfile reads an empty checksum as 0, which is what the signed bytes of quiet audio may add up to.
_TAR_CHECKSUM, _TAR_CHECKSUM_OFFSET = re.compile(rb"[ 0]{0,5}[1-7][0-7]{2}"), 148
_FLAC_MASK_TAG = b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK="
_FLAC_COMMENTS, _FLAC_LAST_BLOCK_FLAG = 4, 0x80
_MAX_FLAC_BLOCKS = 100
_LAYER_3_KBITS = {
    True: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
    False: (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
}


def is_playlist(head: bytes) -> bool:
    return _PLAYLIST.match(head) is not None


def archive_kind(head: bytes) -> str | None:
    """Such as `zip`. FFmpeg would find the audio inside some archives, and run their members together."""
    for kind, mark in _ARCHIVES.items():
        if re.match(mark, head, re.DOTALL):
            return kind
    if not _TAR_CHECKSUM.match(head, _TAR_CHECKSUM_OFFSET):
        return None
    try:
        tarfile.TarInfo.frombuf(head[: tarfile.BLOCKSIZE], "utf-8", "replace")
    except tarfile.HeaderError:
        return None
    return "tar"


def closed_format(head: bytes) -> str | None:
    """The name of a format whose maker's program is needed to read it."""
    return next((kind for kind, mark in _CLOSED_FORMATS.items() if re.match(mark, head, re.DOTALL)), None)


def mp4_parts(source: Source) -> list[int]:
    """Where each file starts. A browser that restarts its recorder appends a new one."""
    starts, last, position = [0], 0, 0
    while position != source.size:
        header = source.read_at(position, 16)
        size = int.from_bytes(header[8:] if header[:4] == b"\0\0\0\1" else header[:4], "big")
        if size >= 8 and _MP4_BOX_NAME.fullmatch(header[4:8]):
            if header[4:8] == b"ftyp" and position:
                starts.append(position)
            last, position = position, position + size
        elif found := _MP4_START.search(
            source.read_at(last + 1, min(position - last, _LARGEST_MP4_FRAGMENT))
        ):
            last = position = last + 1 + found.start()  # The last box was broken off.
        else:
            break
    return starts


def matroska_parts(source: Source) -> list[int]:
    """Where each file starts. A live one states no size, and FFmpeg reads on past its end."""
    starts, position = [0], 0
    while (header := source.read_at(position, 12)).startswith((MATROSKA_MARK, _MATROSKA_SEGMENT)):
        if position and header.startswith(MATROSKA_MARK):
            starts.append(position)
        width = 9 - int.from_bytes(header[4:5], "big").bit_length()
        position += 4 + width + int.from_bytes(header[4 : 4 + width], "big") % (1 << 7 * width)
    return starts


def is_flac_without_mask(source: Source) -> bool:
    """The layout of such a file follows from its number of channels, whatever they hold."""
    if source.read_at(0, 4) != b"fLaC":
        return False
    position = 4
    for _ in range(_MAX_FLAC_BLOCKS):
        header = source.read_at(position, 4).ljust(4, b"\xff")
        size = int.from_bytes(header[1:], "big")
        if header[0] & ~_FLAC_LAST_BLOCK_FLAG == _FLAC_COMMENTS:
            return _FLAC_MASK_TAG not in source.read_at(position + 4, size).upper()
        if header[0] & _FLAC_LAST_BLOCK_FLAG:
            break
        position += 4 + size
    return True


def wave_length_fault(source: Source) -> str | None:
    """A warning if a WAV file's stated length is wrong, as after a recorder's crash or through a pipe."""
    position, wide_size = 12, None
    for _ in range(_MAX_WAVE_CHUNKS):
        header = source.read_at(position, 24)
        if len(header) < 8:
            break
        name, size = struct.unpack_from("<4sI", header)
        if name == b"ds64":
            wide_size = int.from_bytes(header[16:], "little")
        elif name == b"data":
            return _data_size_fault(source, position + 8, size if wide_size is None else wide_size)
        position += 8 + size + size % 2
    return None


def _data_size_fault(source: Source, start: int, size: int) -> str | None:
    end = start + size
    # Not every writer pads a chunk of odd size.
    if end <= source.size and (_only_tags_follow(source, end) or _only_tags_follow(source, end + size % 2)):
        return None
    if size in _UNKNOWN_SIZES:
        return NO_LENGTH
    return CUT_SHORT if end > source.size else _TOO_SMALL


def _only_tags_follow(source: Source, position: int) -> bool:
    header = source.read_at(position, 8)
    if len(header) < 8 or header.startswith(TAG_MARKS):
        return True
    name, size = struct.unpack("<4sI", header)
    # A second RIFF header is another recording, appended to the first.
    return name != b"RIFF" and bool(_CHUNK_NAME.fullmatch(name)) and position + size <= source.size


def sphere_sample_count(source: Source) -> int:
    """What a NIST SPHERE header promises, or 0."""
    stated = re.match(rb"NIST_1A.*\nsample_count -i (\d+)", source.read_at(0, 1024), re.DOTALL)
    return int(stated[1]) if stated else 0


def id3_length(head: bytes) -> int:
    """The bytes of a leading ID3 tag, which taggers put before any format. Its size has 7 bits a byte."""
    if not head.startswith(b"ID3"):
        return 0
    return 10 + sum((byte & 0x7F) << shift for byte, shift in zip(head[6:10], (21, 14, 7, 0), strict=False))


def is_ogg_cut_short(source: Source) -> bool:
    """A whole Ogg file ends in a whole page that is flagged as the last."""
    page = _last_ogg_page(source)
    return len(page) < _OGG_HEADER or not page[5] & _OGG_LAST_PAGE_FLAG or len(page) < _ogg_page_length(page)


def ogg_links(source: Source) -> list[int]:
    """Where each of the streams starts that follow one another in a radio capture or in joined files."""
    starts = [0]
    if source.read_at(0, _OGG_HEADER)[_OGG_SERIAL] == _last_ogg_page(source)[_OGG_SERIAL]:
        return starts
    position, was_first_page = 0, True
    while len(page := source.read_at(position, _OGG_HEADER + 255)) >= _OGG_HEADER and page[:4] == b"OggS":
        is_first_page = bool(page[5] & _OGG_FIRST_PAGE_FLAG)
        if is_first_page and not was_first_page:
            starts.append(position)
        position, was_first_page = position + _ogg_page_length(page), is_first_page
    return starts


def _last_ogg_page(source: Source) -> bytes:
    tail = source.read_at(max(source.size - _MAX_OGG_PAGE, 0), _MAX_OGG_PAGE)
    return tail[max(tail.rfind(b"OggS\0"), 0) :]


def _ogg_page_length(page: bytes) -> int:
    segments = page[_OGG_HEADER - 1]
    return _OGG_HEADER + segments + sum(page[_OGG_HEADER : _OGG_HEADER + segments])


def is_partial_mp3_frame(frame: bytes, rate: int) -> bool:
    if len(frame) < 4 or frame[0] != 0xFF:
        return False
    is_mpeg_1 = rate >= 32_000
    bits_per_second = 1000 * _LAYER_3_KBITS[is_mpeg_1][frame[2] >> 4]
    return len(frame) < (144 if is_mpeg_1 else 72) * bits_per_second // rate
