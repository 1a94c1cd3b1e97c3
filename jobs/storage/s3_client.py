"""The one way into S3: boto3 with the standard AWS configuration, and its errors in plain words."""

import os
import random
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import boto3
import botocore.session
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError
from urllib3.exceptions import HTTPError

from asr.errors import InputError
from jobs.storage import split_s3
from jobs.storage.store import StorageError

_ATTEMPTS = 8
_CAUSES = {
    "InvalidObjectState": "it is archived; restore it and run again",
    "AccessDenied": "access is denied",
    "403": "access is denied",
    "NoSuchBucket": "there is no such bucket",
}
_PAYER_ANSWERS = {"requester": True, "true": True, "1": True, "": False, "false": False, "0": False}


class RefusalError(StorageError):
    def __init__(self, uri: str, code: str, message: str) -> None:
        # The store's own text about a signature or a token may quote credentials.
        quotable = not any(word in code for word in ("Signature", "AccessKey", "Token", "Authorization"))
        super().__init__(f"{uri}: {_CAUSES.get(code) or (message if quotable else 'refused')} ({code})")
        self.code = code


@contextmanager
def explained(uri: str) -> Iterator[None]:
    """Turns boto3's errors into FileNotFoundError, RefusalError or StorageError."""
    try:
        yield
    except ClientError as error:
        details = error.response.get("Error", {})
        if details.get("Code") in ("NoSuchKey", "404"):
            raise FileNotFoundError(f"{uri}: there is no such object") from None
        raise RefusalError(uri, str(details.get("Code")), details.get("Message") or "refused") from None
    except (BotoCoreError, HTTPError) as error:  # boto3 lets urllib3's TLS errors out of a body.
        raise StorageError(f"{uri}: {error}") from None


def address(uri: str) -> dict[str, str]:
    bucket, key = split_s3(uri)
    return {"Bucket": bucket, "Key": key}


def version_of(response: Mapping[str, Any]) -> str:
    return response["ETag"].strip('"')


def new_client() -> Any:
    """It follows a bucket to its region, and refreshes credentials that expire."""
    with explained("S3"):
        # AWS's other tools let AWS_REGION win, which boto3 does not read.
        session = boto3.Session(region_name=os.environ.get("AWS_REGION") or None)
        client = session.client("s3", config=_config())
    client.meta.events.register("needs-retry.s3", _pause_after_conflict)
    if _requester_pays():
        client.meta.events.register("before-parameter-build.s3", _accept_charges)
    return client


def _config() -> Config:
    configured = botocore.session.get_session().get_config_variable("max_attempts")
    return Config(
        retries={"mode": "standard", "total_max_attempts": configured or _ATTEMPTS},
        connect_timeout=10,
        read_timeout=float(os.environ.get("REHEAR_S3_TIMEOUT_S", 30)),
        # Many compatible stores reject the CRC trailers that boto3 sends by default. Content-MD5 stands in.
        request_checksum_calculation="when_required",
        response_checksum_validation="when_required",
    )


def _pause_after_conflict(response: Any, attempts: int, **_: Any) -> float | None:
    """This answer says only that another request was under way, and boto3 would not try again."""
    is_conflict = response and response[1].get("Error", {}).get("Code") == "ConditionalRequestConflict"
    return random.uniform(0, 0.05 * 2**attempts) if is_conflict and attempts < _ATTEMPTS else None


def _requester_pays() -> bool:
    answer = _PAYER_ANSWERS.get(os.environ.get("AWS_REQUEST_PAYER", "").strip().lower())
    if answer is None:
        raise InputError("AWS_REQUEST_PAYER must be `requester`, or not set")
    return answer


def _accept_charges(params: dict[str, Any], model: Any, **_: Any) -> None:
    if "RequestPayer" in model.input_shape.members:
        params["RequestPayer"] = "requester"
