"""The review page and its JSON interface. All reading and writing happens in threads."""

import asyncio
import os
from collections.abc import Callable, Mapping, Sequence
from heapq import nsmallest
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler
from pydantic import BaseModel, Field, ValidationError

from asr.errors import InputError
from jobs.results.corrections import Correction, EditConflictError
from jobs.results.schema import FAILED
from jobs.review.access import Access
from jobs.review.archive import Archive, UnknownRecordingError
from jobs.review.edits import Edit, SegmentPlace, Time, save_edit
from jobs.review.history import History, latest
from jobs.review.passages import passage
from jobs.review.queue import QUEUE_LENGTH, ReviewQueue
from jobs.review.speaker_edits import SpeakerEdit, save_speaker

_STATIC = Path(__file__).with_name("static")
_SEARCH_THRESHOLD = 0.3
_STATUSES = {UnknownRecordingError: 404, EditConflictError: 409, InputError: 400, OSError: 503}

Query = Mapping[str, str]


class _Place(BaseModel):
    uri: str
    channel: int | None = None
    at_s: Time = 0.0
    step: int = 0


class _Span(BaseModel):
    uri: str
    channel: int = 0
    start_s: Time
    end_s: Time


class _Wanted(BaseModel):
    text: str = Field("", max_length=1000)
    skipped: int = Field(0, ge=0)


class _Undoing(SegmentPlace):
    changes: list[str]


class _Interface:
    """Each method takes a request's parameters, and gives JSON or the bytes of a WAV file."""

    def __init__(self, archive: Archive, queue: ReviewQueue) -> None:
        self._archive, self._queue, self._history = archive, queue, History()

    def queue(self, query: Query) -> dict[str, Any]:
        entries, ranked = self._queue.head(_Wanted.model_validate(query).skipped)
        return {"dest": self._archive.root, "ranked": ranked, "entries": [each._asdict() for each in entries]}

    def recordings(self, query: Query) -> dict[str, Any]:
        """The least certain of those whose uri has a text in it."""
        found = [
            (row, part)
            for part, rows in self._archive.listing(_Wanted.model_validate(query).text)
            for row in rows.sort_by("confidence")[:QUEUE_LENGTH].to_pylist()
            if row["status"] != FAILED
        ]
        first = nsmallest(QUEUE_LENGTH, found, lambda pair: pair[0]["confidence"] or 1)
        for row, part in first:
            self._archive.note_part(row["uri"], part)
        return {"entries": [row for row, _ in first]}

    def search(self, query: Query) -> dict[str, Any]:
        from asr.keywords.terms import make_terms
        from jobs.search.archive import search_archive
        from jobs.search.hits import best

        terms = make_terms([_Wanted.model_validate(query).text])
        hits = best(search_archive(self._archive.root, terms, _SEARCH_THRESHOLD), QUEUE_LENGTH)
        return {"entries": [hit | {"text": hit["context"]} for hit in hits.to_pylist()]}

    def passage(self, query: Query) -> dict[str, Any]:
        place = _Place.model_validate(query)
        return passage(self._archive.recording(place.uri), place.channel, place.at_s, place.step)

    def audio(self, query: Query) -> bytes:
        from jobs.analysis.clips import read_clip

        span = _Span.model_validate(query)
        return read_clip(self._archive.row(span.uri), span.channel, span.start_s, span.end_s)

    def corrections(self, body: bytes) -> dict[str, Any]:
        change = save_edit(self._archive, edit := Edit.model_validate_json(body))
        return {"change": self._history.add(change), "passage": self._after_saving(edit, change.new)}

    def speakers(self, body: bytes) -> dict[str, Any]:
        change = save_speaker(self._archive, edit := SpeakerEdit.model_validate_json(body))
        return {"change": self._history.add(change), "passage": self._passage_at(edit)}

    def undo(self, body: bytes) -> dict[str, Any]:
        place = _Undoing.model_validate_json(body)
        return {"passage": self._after_saving(place, self._history.undo(place.changes))}

    def _passage_at(self, place: SegmentPlace) -> dict[str, Any]:
        return passage(self._archive.recording(place.uri), place.channel, (place.start_s + place.end_s) / 2)

    def _after_saving(self, place: SegmentPlace, saved: Sequence[Correction]) -> dict[str, Any]:
        """What another reviewer has saved in this instant must not pass for seen."""
        shown, saved_at = self._passage_at(place), latest(saved)
        shown["segment"]["corrected_at"] = saved_at and saved_at.isoformat()
        return shown


def make_app(archive: Archive, queue: ReviewQueue, access: Access) -> web.Application:
    interface = _Interface(archive, queue)
    app = web.Application(middlewares=[access.guard, _explain_errors])
    for method in (
        interface.queue,
        interface.recordings,
        interface.search,
        interface.passage,
        interface.audio,
    ):
        app.router.add_get(f"/api/{method.__name__}", _in_thread(method))
    for action in (interface.corrections, interface.speakers, interface.undo):
        app.router.add_post(f"/api/{action.__name__}", _in_thread(action))
    app.router.add_get("/", _page)
    app.router.add_static("/static", _STATIC)
    return app


def serve(dest: str, host: str, port: int, names: list[str], on_ready: Callable[[str], None]) -> None:
    """Until the process is told to stop. `on_ready` gets the page's address."""
    archive, access = Archive(dest), Access(host, names)
    queue = ReviewQueue(archive)

    async def run() -> None:
        # No access log, as the first request has the token in it.
        runner = web.AppRunner(make_app(archive, queue, access), access_log=None, handle_signals=True)
        await runner.setup()
        try:
            try:
                await web.TCPSite(runner, host, port).start()
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
                raise InputError(f"cannot listen on {host}, port {port}: {cause}") from error
            name = os.uname().nodename if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
            on_ready(f"http://{name}:{runner.addresses[0][1]}/?token={access.token}")
            await asyncio.Event().wait()
        finally:
            await runner.cleanup()

    try:
        asyncio.run(run())
    except (web.GracefulExit, KeyboardInterrupt):
        queue.close()


async def _page(_: web.Request) -> web.StreamResponse:
    return web.FileResponse(_STATIC / "index.html")


def _in_thread(method: Callable[[Any], dict[str, Any] | bytes]) -> Handler:
    async def handle(request: web.Request) -> web.StreamResponse:
        parameters = await request.read() if request.method == "POST" else dict(request.query)
        answer = await asyncio.to_thread(method, parameters)
        if isinstance(answer, bytes):
            return web.Response(body=answer, content_type="audio/wav")
        return web.json_response(answer)

    return handle


@web.middleware
async def _explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except ValidationError as error:
        fault = error.errors()[0]
        return web.Response(status=400, text=": ".join([*map(str, fault["loc"]), fault["msg"]]))
    except (InputError, OSError) as error:
        status = next(status for kind, status in _STATUSES.items() if isinstance(error, kind))
        return web.Response(status=status, text=str(error))
