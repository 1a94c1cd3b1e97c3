"""Local files and S3 objects behind one interface. A uri is an absolute path or `s3://bucket/key`."""

import functools
import os
import re

from asr.errors import InputError
from jobs.storage.local import LocalStore
from jobs.storage.store import Store

_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://")
_ACCESS_POINT = r"arn:aws[\w-]*:s3[\w-]*:[\w-]*:\d{12}:(?:outpost[/:][\w-]+[/:])?accesspoint[/:][\w.-]+"
_S3_ADDRESS = re.compile(rf"(?:s3://)?({_ACCESS_POINT}|[^/]*)/?(.*)", re.DOTALL)
_S3_VARIABLES = (
    "AWS_ENDPOINT_URL",
    "AWS_ENDPOINT_URL_S3",
    "AWS_REGION",
    "AWS_DEFAULT_REGION",
    "AWS_REQUEST_PAYER",
)


def is_s3(uri: str) -> bool:
    return uri.startswith("s3://")


def split_s3(uri: str) -> tuple[str, str]:
    """The bucket, or an access point's ARN, and the key, in which `?`, `#`, `%` and `..` mean nothing."""
    parts = _S3_ADDRESS.fullmatch(uri)
    assert parts is not None
    return parts[1], parts[2]


def is_address(location: str) -> bool:
    return _SCHEME.match(location) is not None


def without_credentials(address: str) -> str:
    """Drop what may be secret in a URL: its user and password, and its query unless that is part of a key."""
    address = re.sub(rf"^([^/]*//)(?!{_ACCESS_POINT})[^/@:]*(:[^@]*)?@", r"\1", address)
    return address if is_s3(address) else address.partition("?")[0]


def canonical(location: str) -> str:
    """The uri of what a user typed, without a final slash."""
    if not location:
        raise InputError("an empty text names no file or folder")
    scheme = _SCHEME.match(location)
    if scheme is None:
        return os.path.abspath(os.path.expanduser(location))
    if scheme[1].lower() != "s3":
        raise InputError(f"{without_credentials(location)}: only local paths and s3:// addresses can be used")
    uri = "s3://" + location[len("s3://") :].rstrip("/")
    if not re.fullmatch(rf"{_ACCESS_POINT}|[\w.-]+", split_s3(uri)[0]):
        raise InputError(
            "an s3:// address starts with a bucket's name or an access point's ARN; "
            "credentials go in AWS's configuration"
        )
    return uri


def s3_location() -> dict[str, str]:
    """The variables that say where S3 is and who pays. They travel with a job; credentials never do."""
    return {name: without_credentials(os.environ[name]) for name in _S3_VARIABLES if name in os.environ}


def store_for(uri: str) -> Store:
    return _s3_store(*map(os.environ.get, _S3_VARIABLES)) if is_s3(uri) else LocalStore()


@functools.cache
def _s3_store(*_configuration: str | None) -> Store:
    from jobs.storage.s3 import S3Store

    return S3Store()
