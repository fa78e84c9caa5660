"""The routes that edit any table of the file, undo, take files, and move the whole setup."""

import asyncio
import shutil
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

from aiohttp import BodyPartReader, web

from icepixel_common.sandbox import cure
from icepixel_common.userfile import Table

from ..errors import BadValue, Error
from ..link import usb
from ..plan import bundle
from ..plan.importers import xml_file
from ..plan.importers.shows import read_uploaded
from ..plan.importers.writer import Wishes
from ..plan.importers.xlights import SeveralControllers
from ..plan.references import missing_files
from ..show.players.sequence_folder import MAX_UPLOAD_BYTES
from ..show.service import Service
from .bodies import in_time, next_piece, parse_as, read_body, read_into
from .changes import MAX_BODY_BYTES, Changes
from .importing import show_draft
from .restoring import restore
from .table_edit import TableEdit

_MAX_SETUP_BYTES = 2**40
_MAX_PARTS = 4
_PIECE_BYTES = 2**20


class _Download(Table):
    shows: bool = True


class FileRoutes:
    """All are POSTs, and so need the token."""

    def __init__(self, service: Service, changes: Changes) -> None:
        self._service, self._changes = service, changes
        self._path = service.file.plan.path
        self._scratch_prefix = f".{self._path.name}-scratch-"
        for abandoned in self._path.parent.glob(".*-scratch-*"):  # by a power cut
            if abandoned.name.startswith(self._scratch_prefix):
                shutil.rmtree(abandoned, ignore_errors=True)
        handlers = {
            "table": self._table,
            "preview": self._preview,
            "undo": self._undo,
            "drop-missing": self._drop_missing,
            "attached": self._attached,
            "upload": self._upload,
            "import": self._import,
            "download": self._download,
            "restore": self._restore,
        }
        self.routes = [web.post(f"/api/{name}", handler) for name, handler in handlers.items()]

    async def _table(self, request: web.Request) -> web.Response:
        edit = parse_as(TableEdit, await read_body(request, MAX_BODY_BYTES))
        return await self._changes.make(request, partial(self._service.file.save, partial(edit.apply, self._service)))

    async def _preview(self, request: web.Request) -> web.Response:
        edit = parse_as(TableEdit, await read_body(request, MAX_BODY_BYTES))
        before = self._service.file.plan
        work = partial(self._service.file.preview, partial(edit.apply, self._service))
        return web.json_response(edit.preview(before, *await self._changes.in_turn(request, work)))

    async def _undo(self, request: web.Request) -> web.Response:
        return await self._changes.make(request, self._service.file.undo)

    async def _drop_missing(self, request: web.Request) -> web.Response:
        return await self._changes.make(request, self._service.file.drop_missing_files)

    async def _attached(self, request: web.Request) -> web.Response:
        boards = await self._changes.in_turn(request, usb.attached)
        return web.json_response([{"url": b.url, "serial": b.serial, "product": b.product} for b in boards])

    async def _upload(self, request: web.Request) -> web.Response:
        async with self._scratch(request) as folder:
            await read_into(folder / "file", partial(next_piece, request), MAX_UPLOAD_BYTES)
            written = await asyncio.to_thread(
                bundle.keep_file, folder / "file", request.query.get("name", ""), self._path
            )
        return web.json_response({"path": written})

    async def _import(self, request: web.Request) -> web.Response:
        async with self._scratch(request) as folder:
            files = await _parts(request, folder)
            read = partial(read_uploaded, files, request.query.get("controller"))
            try:
                setup = await self._changes.in_turn(request, read)
            except SeveralControllers as error:
                answer = {"error": "The show has several controllers. Choose one.", "controllers": error.listing}
                return web.json_response(answer, status=400)
            except Error as error:
                raise BadValue(str(error).replace(f"{folder}/", "")) from error
        make = partial(show_draft, self._service, setup, Wishes(pack="pack" in request.query))
        return await self._changes.make(request, partial(self._service.file.save_draft, make))

    async def _download(self, request: web.Request) -> web.StreamResponse:
        wanted = parse_as(_Download, await read_body(request, MAX_BODY_BYTES))
        if missing := missing_files(self._path, self._service.file.working_text):
            raise Error(f"The download could not be restored, since {missing[0].written} is missing. Mend that first.")
        async with self._scratch(request) as folder:
            with (folder / "setup.zip").open("w+b") as file:
                setup = bundle.gather(self._path, self._service.file.working_text)
                await asyncio.to_thread(partial(bundle.write_archive, setup, file, with_folders=wanted.shows))
                response = web.StreamResponse(headers={"Content-Type": "application/zip", "Cache-Control": "no-store"})
                response.content_length = file.tell()
                await response.prepare(request)
                file.seek(0)
                while piece := await asyncio.to_thread(file.read, _PIECE_BYTES):
                    await in_time(response.write(piece))
        return response

    async def _restore(self, request: web.Request) -> web.Response:
        async with self._scratch(request) as folder:
            await read_into(folder / ".setup.zip", partial(next_piece, request), _MAX_SETUP_BYTES)
            return await self._changes.make(request, partial(restore, self._service, folder / ".setup.zip", folder))

    @asynccontextmanager
    async def _scratch(self, request: web.Request) -> AsyncIterator[Path]:
        """Beside the file, since the system's own place may be in memory."""
        try:
            with (
                self._changes.held(request),
                tempfile.TemporaryDirectory(None, self._scratch_prefix, self._path.parent) as name,
            ):
                yield Path(name)
        except OSError as error:
            advice = cure(self._path.parent, error, "Check its rights, and the disk.")
            raise Error(f"Cannot use {error.filename or self._path.parent}: {error.strerror}. {advice}") from error


async def _parts(request: web.Request, folder: Path) -> list[Path]:
    """The files of a form."""
    files: list[Path] = []
    try:
        reader = await request.multipart()
        while isinstance(part := await in_time(reader.next()), BodyPartReader) and len(files) < _MAX_PARTS:
            files.append(folder / f"file {len(files) + 1}")
            await read_into(files[-1], partial(part.read_chunk, _PIECE_BYTES), xml_file.MAX_BYTES)
    except (AssertionError, KeyError, ValueError) as error:
        raise BadValue("Send the show's files as multipart/form-data.") from error
    return files
