"""The one declared schema of the result tables."""

import pyarrow as pa

from asr.errors import InputError

FORMAT_VERSION = 1
_VERSION_KEY = b"rehear.format"

OK, NO_SPEECH, FAILED = STATUSES = ("ok", "no_speech", "failed")


def versioned_schema(**columns: pa.DataType) -> pa.Schema:
    return pa.schema(columns, metadata={_VERSION_KEY: str(FORMAT_VERSION)})


def check_version(schema: pa.Schema, location: str) -> None:
    version = (schema.metadata or {}).get(_VERSION_KEY, b"")
    if not version.isdigit():
        raise InputError(f"{location} was not written by Rehear")
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"{location} has format {int(version)}, and this Rehear knows {FORMAT_VERSION}: upgrade it"
        )


def _alternatives(name: str) -> pa.DataType:
    return pa.list_(pa.struct({name: pa.string(), "posterior": pa.float64()}))


_SEGMENT_KEY = {"uri": pa.string(), "channel": pa.int32(), "segment": pa.int32()}
_SPAN = {"start_s": pa.float64(), "end_s": pa.float64()}
_ARC = pa.struct(
    {"source": pa.int32(), "target": pa.int32(), "word": pa.string()}
    | _SPAN
    | {"acoustic": pa.float64(), "language": pa.float64(), "posterior": pa.float64()}
)

SCHEMAS = {
    "recordings": versioned_schema(
        uri=pa.string(),
        status=pa.string(),
        error=pa.string(),
        retryable=pa.bool_(),
        warnings=pa.list_(pa.string()),
        duration_s=pa.float64(),
        sample_rate=pa.int32(),
        channels=pa.int32(),
        language=pa.string(),
        requested_language=pa.string(),
        text=pa.string(),
        confidence=pa.float64(),
        snr_db=pa.float64(),
        size_bytes=pa.int64(),
        source_version=pa.string(),
        recipe=pa.string(),
        base_recipe=pa.string(),
        job_id=pa.string(),
        processed_at=pa.timestamp("us", "UTC"),
        metadata=pa.string(),
    ),
    "segments": versioned_schema(
        **_SEGMENT_KEY,
        **_SPAN,
        text=pa.string(),
        confidence=pa.float64(),
        snr_db=pa.float64(),
        passes=pa.int32(),
        first_pass_text=pa.string(),
        alternatives=_alternatives("text"),
        job_id=pa.string(),
    ),
    "words": versioned_schema(
        **_SEGMENT_KEY,
        position=pa.int32(),
        word=pa.string(),
        **_SPAN,
        confidence=pa.float64(),
        alternatives=_alternatives("word"),
        job_id=pa.string(),
    ),
    "lattices": versioned_schema(**_SEGMENT_KEY, arcs=pa.list_(_ARC), job_id=pa.string()),
}
DETAIL_TABLES = ("lattices", "words", "segments")
