"""Lists a bucket. Only a last page that says so ends a listing: any page may be short, or empty."""

import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from jobs.storage.s3_client import address, explained, version_of
from jobs.storage.store import StorageError, StoredFile


class ListingError(StorageError):
    """The pages do not add up to a whole listing, so they prove no key gone."""


class _Page(NamedTuple):
    files: list[StoredFile]
    is_last: bool


def list_objects(client: Any, start: str) -> Iterator[StoredFile]:
    """All whose uri begins with `start`."""
    for page in _pages(client, *address(start).values()):
        yield from page.files


def find_objects(client: Any, uris: Sequence[str]) -> Iterator[StoredFile | None]:
    """What is at each of a bucket's ascending uris. It skips ahead, and so lists no large bucket in full."""
    bucket, first = address(uris[0]).values()
    prefix = os.path.commonprefix([first, address(uris[-1])["Key"]])  # noqa: RUF071
    files: dict[str, StoredFile] = {}
    listed_to, is_over = "", False
    for uri in uris:
        if not is_over and uri > listed_to:
            after = max(address(uri)["Key"][:-1], address(listed_to)["Key"])
            for page in _pages(client, bucket, prefix, after):
                names = [file.uri for file in page.files]
                if names != sorted(names):
                    raise ListingError(f"s3://{bucket}/{prefix}: the store lists its keys out of order")
                files, is_over = dict(zip(names, page.files, strict=True)), page.is_last
                if (listed_to := max([listed_to, *names[-1:]])) >= uri:
                    break
        yield files.get(uri)


def _pages(client: Any, bucket: str, prefix: str, after: str = "") -> Iterator[_Page]:
    place = f"s3://{bucket}/{prefix}"
    position = {"StartAfter": after} if after else {}
    asked = set()
    while (request := str(position)) not in asked:
        asked.add(request)
        with explained(place):
            page = client.list_objects_v2(Bucket=bucket, Prefix=prefix, **position)
        entries, token = page.get("Contents", ()), page.get("NextContinuationToken")
        if "IsTruncated" not in page and not (entries or token or "KeyCount" in page):
            raise ListingError(f"{place}: the store's answer is not a listing")
        is_last = not page.get("IsTruncated", bool(token))
        yield _Page(
            [StoredFile(f"s3://{bucket}/{e['Key']}", e["Size"], version_of(e)) for e in entries], is_last
        )
        if is_last:
            return
        after = entries[-1]["Key"] if entries else after
        position = {"ContinuationToken": token} if token else {"StartAfter": after} if after else {}
    raise ListingError(f"{place}: the store's listing breaks off, and does not say how to go on")
