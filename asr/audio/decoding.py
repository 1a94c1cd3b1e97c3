"""Chooses a decoder by a file's content: libsndfile for sound files in good order, FFmpeg for the rest."""

import re
from collections.abc import Generator, Iterator
from itertools import pairwise

import soundfile

from asr.audio import containers
from asr.audio.headerless import VOX, Headerless, by_extension
from asr.audio.layouts import Layout, sounds_like_surround
from asr.audio.source import Chunk, Source, chunk_length, skipped
from asr.audio.tracks import Track
from asr.errors import AudioError

# libsndfile reads MP3 and Ogg as well, but stops at a guessed length, at damage or after a first stream.
_SOUNDFILE_MARKS = (b"RIFF", b"RIFX", b"RF64", b"riff", b"FORM", b".snd", b"dns.", b"fLaC", b"NIST", b"caff")
_OTHER_MARKS = (b"ID3", b"#!AMR", b"#!iLBC")
_UNKNOWN_FRAMES = 1 << 62
_SPAN_SLACK_S = 0.5
_SHORT_DATA = re.compile(r"^\s*(data|SSND|Data Size)\s*: \d+ \(should be", re.MULTILINE)


def decode(source: Source) -> Generator[Chunk, None, None]:
    head = source.read_at(0, 1024)
    if not head:
        raise source.error("the file is empty")
    if containers.is_playlist(head):
        raise source.error("this is a playlist, not audio; what it names is never opened")
    if kind := containers.archive_kind(head):
        raise source.error(f"this is an archive ({kind}), not audio; unpack it and name the files inside")
    start = containers.id3_length(head)
    if not source.read_at(start, 4).startswith(_SOUNDFILE_MARKS):
        start = 0
    with source.narrowed(start, source.size):
        chunks = _within_span(_decode_by_content(source), source)
        yield from _verify_layout(chunks) if containers.is_flac_without_mask(source) else chunks


def _within_span(chunks: Iterator[Chunk], source: Source) -> Iterator[Chunk]:
    position_s, is_found = 0.0, False
    for samples, rate, layout in chunks:
        length, first = samples.shape[1], max(round((source.start_s - position_s) * rate), 0)
        end = length if source.end_s is None else round((source.end_s - position_s) * rate)
        if first < min(end, length):
            is_found = True
            yield Chunk(samples[:, first:end], rate, layout)
        if end < length:
            return
        position_s += length / rate
    if source.start_s and not is_found:
        raise source.error(f"the recording ends before {source.start_s:g} s, where its part is to start")
    if source.end_s is not None and source.end_s > position_s + _SPAN_SLACK_S:
        source.warn(
            f"the recording ends at {position_s:.1f} s, before the end of the part that was asked for"
        )


def _verify_layout(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Six channels may as well be six microphones, so an implied layout holds only while the sound fits."""
    fits = True
    for chunk in chunks:
        fits = fits and sounds_like_surround(*chunk)
        yield chunk if fits else chunk._replace(layout=())


def _decode_by_content(source: Source) -> Iterator[Chunk]:
    head = source.read_at(0, 12)
    is_wave = head.startswith((b"RIFF", b"RF64", b"BW64")) and head[8:12] == b"WAVE"
    if is_wave and (fault := containers.wave_length_fault(source)):
        source.warn(fault)
        yield from _decode_with_ffmpeg(source, ignore_length=True)
    elif head.startswith(_SOUNDFILE_MARKS):
        yield from _decode_with_soundfile(source)
    elif head.startswith(b"OggS"):
        yield from _decode_parts(source, containers.ogg_links(source))
    elif head[4:8] == b"ftyp":
        yield from _decode_parts(source, containers.mp4_parts(source))
    elif head.startswith(containers.MATROSKA_MARK):
        yield from _decode_parts(source, containers.matroska_parts(source))
    elif head.startswith(_OTHER_MARKS):
        yield from _decode_with_ffmpeg(source)
    elif (headerless := by_extension(source.label)) == VOX:
        yield from _decode_vox(source)
    else:
        yield from _decode_with_ffmpeg(source, headerless=headerless)


def _decode_parts(source: Source, starts: list[int]) -> Iterator[Chunk]:
    """Files that were joined, one after another. FFmpeg would stop at a boundary, or lose what follows."""
    for start, end in pairwise([*starts, source.size]):
        with source.narrowed(start, end):
            if source.read_at(0, 4) == b"OggS" and containers.is_ogg_cut_short(source):
                source.warn(containers.CUT_SHORT)
            try:
                yield from _decode_with_ffmpeg(source, may_skip=len(starts) == 1)
            except AudioError:
                if start == 0:
                    raise
                source.warn(containers.DAMAGED)


def _decode_vox(source: Source) -> Iterator[Chunk]:
    source.choose_track([Track()])
    source.seek(0)
    with soundfile.SoundFile(source, "r", VOX.rate, 1, VOX.format, format="RAW") as file:
        while len(samples := file.read(chunk_length(VOX.rate, 1), dtype="float32")):
            yield Chunk(samples[None], VOX.rate)


def _decode_with_soundfile(source: Source) -> Iterator[Chunk]:
    """Where libsndfile gives up, FFmpeg carries on from the same sample."""
    done, stated_frames = 0, containers.sphere_sample_count(source)
    source.seek(0)
    try:
        with soundfile.SoundFile(source) as file:
            if _suits_soundfile(file, source, stated_frames):
                source.choose_track([Track()])
                length = chunk_length(file.samplerate, file.channels)
                layout = _stated_layout(source, file.channels)
                if source.start_s and file.seekable():
                    done = file.seek(min(int(source.start_s * file.samplerate), file.frames))
                    yield skipped(done, file.samplerate)
                while len(samples := file.read(length, dtype="float32", always_2d=True)):
                    done += len(samples)
                    yield Chunk(samples.T, file.samplerate, layout)
                if done >= file.frames:
                    return
    except soundfile.LibsndfileError:
        source.raise_read_failure()
    for samples, rate, layout in _decode_with_ffmpeg(source):
        if samples.shape[1] > done:
            yield Chunk(samples[:, done:], rate, layout)
        done = max(done - samples.shape[1], 0)


def _suits_soundfile(file: soundfile.SoundFile, source: Source, stated_frames: int) -> bool:
    source.check_format(file.samplerate, file.channels)
    if not 0 < file.frames < _UNKNOWN_FRAMES:
        source.warn(containers.NO_LENGTH)
        return False
    source.check_duration(file.frames / file.samplerate)
    if _SHORT_DATA.search(file.extra_info) or file.frames < stated_frames:
        source.warn(containers.CUT_SHORT)
    return not file.subtype.startswith("MPEG")


def _stated_layout(source: Source, channels: int) -> Layout:
    """soundfile does not tell it, so FFmpeg reads the header too."""
    if channels <= 2:
        return ()
    from asr.audio import ffmpeg

    position = source.tell()
    layout = ffmpeg.stated_layout(source)
    source.seek(position)
    return layout if len(layout) == channels else ()


def _decode_with_ffmpeg(
    source: Source,
    *,
    ignore_length: bool = False,
    headerless: Headerless | None = None,
    may_skip: bool = True,
) -> Iterator[Chunk]:
    # Loading FFmpeg takes time and memory that an archive of WAV or FLAC files need not spend.
    from asr.audio import ffmpeg

    skip_s = source.start_s if may_skip else 0.0
    return ffmpeg.decode(source, ignore_length=ignore_length, headerless=headerless, skip_s=skip_s)
