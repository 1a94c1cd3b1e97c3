"""Objects in S3 or a store that speaks its protocol, by the standard AWS configuration."""

import base64
import hashlib
import io
import os
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any, BinaryIO, cast

import boto3
import botocore.session
from botocore.config import Config
from botocore.exceptions import (
    BotoCoreError,
    ClientError,
    HTTPClientError,
    IncompleteReadError,
)

from jobs.storage.store import StorageError, StoredFile

_CHUNK_BYTES = 1 << 20
_IN_MEMORY_BYTES = 8 << 20
_DOWNLOAD_ATTEMPTS = 4
_CAUSES = {
    "InvalidObjectState": "it is archived; restore it and run again",
    "AccessDenied": "access is denied",
    "403": "access is denied",
    "NoSuchBucket": "there is no such bucket",
}
_CONFLICTS = ("PreconditionFailed", "ConditionalRequestConflict")


class _Refusal(StorageError):
    def __init__(self, uri: str, code: str, message: str) -> None:
        # The store's own text about a signature or a token may quote credentials.
        quotable = not any(word in code for word in ("Signature", "AccessKey", "Token", "Authorization"))
        super().__init__(f"{uri}: {_CAUSES.get(code) or (message if quotable else 'refused')} ({code})")
        self.code = code


@contextmanager
def _explained(uri: str) -> Iterator[None]:
    try:
        yield
    except ClientError as error:
        details = error.response.get("Error", {})
        if details.get("Code") in ("NoSuchKey", "404"):
            raise FileNotFoundError(f"{uri}: there is no such object") from None
        raise _Refusal(uri, str(details.get("Code")), details.get("Message") or "refused") from None
    except BotoCoreError as error:
        raise StorageError(f"{uri}: {error}") from None


def _address(uri: str) -> dict[str, str]:
    """No URL parser: `?`, `#`, `%` and `..` are plain characters in a key."""
    bucket, _, key = uri.removeprefix("s3://").partition("/")
    return {"Bucket": bucket, "Key": key}


def _version(response: Mapping[str, Any]) -> str:
    return response["ETag"].strip('"')


def _client_config() -> Config:
    configured = botocore.session.get_session().get_config_variable("max_attempts")
    return Config(
        retries={"mode": "standard", "total_max_attempts": configured or 8},
        connect_timeout=10,
        read_timeout=float(os.environ.get("REHEAR_S3_TIMEOUT_S", 30)),
        # Many compatible stores reject the CRC trailers that boto3 sends by default. Content-MD5 stands in.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )


class S3Store:
    def __init__(self) -> None:
        with _explained("S3"):
            self.session = boto3.Session()
            self.client = self.session.client("s3", config=_client_config())

    def list(self, folder: str, on_error: Callable[[OSError], None] | None = None) -> Iterator[StoredFile]:
        return self.list_prefix(f"{folder}/")

    def list_prefix(self, start: str) -> Iterator[StoredFile]:
        bucket, prefix = _address(start).values()
        with _explained(start):
            for page in self.client.get_paginator("list_objects_v2").paginate(Bucket=bucket, Prefix=prefix):
                yield from (file for file in _files(bucket, page) if not file.uri.endswith("/"))

    def stat(self, uri: str) -> StoredFile | None:
        if not _address(uri)["Key"]:
            return None
        try:
            with _explained(uri):
                response = self.client.head_object(**_address(uri))
        except FileNotFoundError:
            return None
        except _Refusal as refusal:
            if refusal.code != "403":
                raise
            return StoredFile(uri, 0, "")  # It is not known to be gone, and `fetch` will give the cause.
        return StoredFile(uri, response["ContentLength"], _version(response))

    def stat_sorted(self, uris: Sequence[str]) -> Iterator[StoredFile | None]:
        for bucket, group in groupby(uris, lambda uri: _address(uri)["Bucket"]):
            wanted, answered = [*group], 0
            try:
                for file in self._find_by_listing(bucket, wanted):
                    answered += 1
                    yield file
            except _Refusal as refusal:
                if refusal.code not in ("AccessDenied", "NoSuchBucket"):
                    raise
                yield from map(self.stat, wanted[answered:])

    def _find_by_listing(self, bucket: str, uris: Sequence[str]) -> Iterator[StoredFile | None]:
        """Each page starts just before the next wanted key, so a large bucket is not listed in full."""
        prefix = os.path.commonprefix([_address(uris[0])["Key"], _address(uris[-1])["Key"]])  # noqa: RUF071
        files: dict[str, StoredFile] = {}
        listed_to, is_truncated = "", True
        for uri in uris:
            while is_truncated and uri > listed_to:
                after = max(_address(uri)["Key"][:-1], _address(listed_to)["Key"])
                with _explained(f"s3://{bucket}/{prefix}"):
                    page = self.client.list_objects_v2(Bucket=bucket, Prefix=prefix, StartAfter=after)
                files = {file.uri: file for file in _files(bucket, page)}
                listed_to, is_truncated = max(files, default=uri), page["IsTruncated"]
            yield files.get(uri)

    def read(self, uri: str) -> bytes:
        return self.read_versioned(uri)[0]

    def read_versioned(self, uri: str) -> tuple[bytes, str]:
        content = io.BytesIO()
        file = self._download(uri, content, lambda: None)
        return content.getvalue(), file.version

    def open_ranged(self, file: StoredFile) -> BinaryIO:
        if file.size <= _CHUNK_BYTES:
            return io.BytesIO(self.read(file.uri))
        return cast(BinaryIO, _RangedReader(file, self._read_range))

    def _read_range(self, file: StoredFile, start: int, stop: int) -> bytes:
        content = io.BytesIO()
        self._download(
            file.uri, content, lambda: None, Range=f"bytes={start}-{stop - 1}", IfMatch=file.version
        )
        return content.getvalue()

    def fetch(self, uri: str, on_progress: Callable[[], None]) -> tuple[BinaryIO, StoredFile]:
        stream = cast(BinaryIO, tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES))  # noqa: SIM115
        try:
            file = self._download(uri, stream, on_progress)
        except BaseException:
            stream.close()
            raise
        stream.seek(0)
        return stream, file

    def _download(
        self, uri: str, target: BinaryIO, on_progress: Callable[[], None], **options: str
    ) -> StoredFile:
        """One GET shows one version, so a broken download starts over and never joins two."""
        attempt = 1
        with _explained(uri):
            while True:
                response = self.client.get_object(**_address(uri), **options)
                target.seek(0)
                target.truncate()
                try:
                    for chunk in response["Body"].iter_chunks(_CHUNK_BYTES):
                        target.write(chunk)
                        on_progress()
                    return StoredFile(uri, target.tell(), _version(response))
                except (HTTPClientError, IncompleteReadError):
                    if attempt == _DOWNLOAD_ATTEMPTS:
                        raise
                    on_progress()
                    time.sleep(0.1 * 2**attempt)
                    attempt += 1
                finally:
                    response["Body"].close()

    def changed_since(self, fetched: StoredFile) -> bool:
        return False

    def write(self, files: Mapping[str, bytes], staging: str) -> None:
        for uri, content in files.items():
            self._put(uri, content)

    def write_if(self, uri: str, content: bytes, version: str | None) -> None:
        """Write only over `version`, or where there is nothing. Read it back to learn who won."""
        try:
            self._put(uri, content, **({"IfMatch": version} if version else {"IfNoneMatch": "*"}))
        except FileNotFoundError:
            pass
        except _Refusal as refusal:
            if refusal.code == "NotImplemented":
                self._put(uri, content)
            elif refusal.code not in _CONFLICTS:
                raise

    def _put(self, uri: str, content: bytes, **conditions: str) -> None:
        digest = base64.b64encode(hashlib.md5(content, usedforsecurity=False).digest()).decode()
        with _explained(uri):
            self.client.put_object(**_address(uri), Body=content, ContentMD5=digest, **conditions)

    def delete(self, uris: Sequence[str]) -> None:
        # One at a time: DeleteObjects demands a checksum of the kind that some stores reject.
        for uri in uris:
            with _explained(uri):
                self.client.delete_object(**_address(uri))


class _RangedReader(io.RawIOBase):
    def __init__(self, file: StoredFile, read_range: Callable[[StoredFile, int, int], bytes]) -> None:
        self._file, self._read_range, self._position = file, read_range, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._file.size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        start = self._position
        self._position = self._file.size if size < 0 else min(start + size, self._file.size)
        return self._read_range(self._file, start, self._position) if self._position > start else b""


def _files(bucket: str, page: Mapping[str, Any]) -> Iterator[StoredFile]:
    for entry in page.get("Contents", ()):
        yield StoredFile(f"s3://{bucket}/{entry['Key']}", entry["Size"], _version(entry))


def arrow_filesystem() -> Any:
    """Arrow's S3 file system with the endpoint, region and credentials that boto3 finds."""
    from pyarrow.fs import S3FileSystem

    store = S3Store()
    keys = store.session.get_credentials().get_frozen_credentials()
    endpoint = store.client.meta.endpoint_url
    return S3FileSystem(
        access_key=keys.access_key,
        secret_key=keys.secret_key,
        session_token=keys.token,
        region=store.client.meta.region_name,
        endpoint_override=None if endpoint.endswith(".amazonaws.com") else endpoint,
    )
