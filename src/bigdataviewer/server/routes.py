"""The routes of BigDataServer, those of OME-Zarr and Neuroglancer, and an index page."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from urllib.parse import quote, urlsplit

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.cors import CORSMiddleware
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, RedirectResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Receive, Scope, Send

from bigdataviewer.backends.network.http_client import is_loopback
from bigdataviewer.backends.network.remote_protocol import BATCH_HEADER
from bigdataviewer.errors import BigDataViewerError
from bigdataviewer.server import client
from bigdataviewer.server.cells import MAX_CELLS, UNREADABLE, cell_reply
from bigdataviewer.server.neuroglancer import state
from bigdataviewer.server.page import POLICY, dataset_url, folder_page, index_page
from bigdataviewer.server.published import Published

_XML = "application/xml;charset=utf-8"
_JSON = "application/json;charset=utf-8"
_PIECE_BYTES = 2**14
_HOST = re.compile(r"(?:([\w.-]{1,253})|\[([0-9a-fA-F:.]{2,45})\])(?::[0-9]{1,5})?", re.ASCII)

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Site:
    datasets: Mapping[str, Published]
    own_url: str
    """For a client that does not say under which name it knows the server."""
    public_url: str | None
    loopback_only: bool
    client_files: Mapping[str, client.File]
    origins: Sequence[str]
    """Of the web pages that may read from this server."""

    def application(self) -> ASGIApp:
        endpoints = {
            "/json/": self._listing,
            "/{name}/": self._dataset,
            "/{name}/settings": self._settings,
            "/{name}/png": self._thumbnail,
            "/{name}/{image}.ome.zarr/{key:path}": self._zarr,
            "/{name}/{image}.ome.zarr": self._zarr,
            f"/{{name}}/{client.FOLDER}{{scene}}.json": self._scene,
            f"/{{name}}/{client.FOLDER}{{file:path}}": self._client,
            "/json": self._listing,
            "/{name}": self._dataset,
            "/": self._index,
        }
        application = Starlette(routes=[Route(path, endpoint) for path, endpoint in endpoints.items()])
        application.router.redirect_slashes = False

        async def with_single_slashes(scope: Scope, receive: Receive, send: Send) -> None:
            """Fiji appends `/json/` to whatever address was typed."""
            if "path" in scope:
                scope = {**scope, "path": re.sub("//+", "/", scope["path"])}
            await application(scope, receive, send)

        return CORSMiddleware(with_single_slashes, self.origins) if self.origins else with_single_slashes

    async def _index(self, request: Request) -> Response:
        page = index_page(self.datasets, self._base_url(request), bool(self.client_files))
        return HTMLResponse(page, headers={"Content-Security-Policy": POLICY})

    async def _listing(self, request: Request) -> Response:
        base_url = self._base_url(request)
        urls = {name: dataset_url(base_url, name) for name, each in self.datasets.items() if each.is_carried}
        listing = {
            name: {
                "id": name,
                "description": "NotImplemented",
                "thumbnailUrl": f"{url}png",
                "datasetUrl": url,
            }
            for name, url in urls.items()
        }
        return JSONResponse(listing, media_type=_JSON)

    async def _dataset(self, request: Request) -> Response:
        dataset, url = self._find(request)
        if not dataset.is_carried:
            raise HTTPException(
                404, "This dataset is served only as OME-Zarr; the index page has the address"
            )
        query = request.query_params.get("p")
        if query is None:
            return _Document(dataset.xml(url), _XML)
        if query == "init":
            return _Document([dataset.init], _JSON, {BATCH_HEADER: str(MAX_CELLS)})
        return cell_reply(dataset, query)

    async def _settings(self, request: Request) -> Response:
        settings = self._find(request)[0].settings
        if settings is None:
            raise HTTPException(404, "The dataset has no settings")
        return _Document([settings], _XML)

    async def _thumbnail(self, request: Request) -> Response:
        return _Document([self._find(request)[0].thumbnail], "image/png")

    async def _zarr(self, request: Request) -> Response:
        dataset, key = self._find(request)[0], request.path_params.get("key", "")
        image = dataset.offers.images.get(f"{request.path_params['image']}.ome.zarr")
        if image is None:
            raise HTTPException(404, "There is no such image; the index page lists them")
        if key in image.documents:
            return _Document([image.documents[key]], _JSON)
        if entries := image.entries(key):
            if not (path := request.scope["path"]).endswith("/"):  # relative, so that it holds behind a proxy
                return RedirectResponse(quote(path.rpartition("/")[2]) + "/", 302)
            return HTMLResponse(folder_page(entries), headers={"Content-Security-Policy": POLICY})
        try:
            chunk = await dataset.pinner.run(partial(image.chunk, key))
        except BigDataViewerError as error:
            _log.error("%s", error)  # names files, so the client does not get it
            return UNREADABLE
        if chunk is None:
            raise HTTPException(404, "This OME-Zarr image has no such document or chunk")
        return Response(chunk, media_type="application/octet-stream")

    async def _scene(self, request: Request) -> Response:
        dataset, url = self._find(request)
        if (scene := dataset.offers.scenes.get(request.path_params["scene"])) is None:
            raise HTTPException(404, "There is no such scene; the index page lists them")
        return JSONResponse(state(scene, url), media_type=_JSON)

    async def _client(self, request: Request) -> Response:
        self._find(request)
        if (file := self.client_files.get(request.path_params["file"])) is None:
            raise HTTPException(404, "There is no such file; Neuroglancer comes with the web extra")
        return _Document([file.content], file.media_type, {"Content-Security-Policy": client.POLICY})

    def _find(self, request: Request) -> tuple[Published, str]:
        """The dataset that a request names, and its address."""
        base_url, name = self._base_url(request), request.path_params["name"]
        if name not in self.datasets:
            raise HTTPException(404, "There is no such dataset; /json/ lists them")
        return self.datasets[name], dataset_url(base_url, name)

    def _base_url(self, request: Request) -> str:
        """Where the client reaches this server, which behind a tunnel is not where it listens."""
        host = request.headers.get("host")
        if host is None:
            return self.public_url or self.own_url
        if not (match := _HOST.fullmatch(host)):
            raise HTTPException(400, "The Host header is not a host name")
        name = (match[1] or match[2]).lower()
        # A web page could otherwise point its own name at loopback, and read through the user's browser.
        if self.loopback_only and not is_loopback(name) and name not in self._own_names():
            raise HTTPException(403, "This server answers only to localhost and to the name in --base-url")
        return self.public_url or f"http://{host}"

    def _own_names(self) -> list[str | None]:
        return [urlsplit(url).hostname for url in (self.own_url, self.public_url) if url]


class _Document(Response):
    """Prepared bytes, sent in small pieces so that no connection buffers a copy of the whole."""

    def __init__(
        self, parts: Sequence[bytes], media_type: str, headers: Mapping[str, str] | None = None
    ) -> None:
        self._parts = parts
        length = sum(map(len, parts))
        super().__init__(headers={"Content-Length": str(length), **(headers or {})}, media_type=media_type)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
        for part in self._parts:
            for first in range(0, len(part), _PIECE_BYTES):
                piece = part[first : first + _PIECE_BYTES]
                await send({"type": "http.response.body", "body": piece, "more_body": True})
        await send({"type": "http.response.body"})
