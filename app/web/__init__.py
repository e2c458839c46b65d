"""The workbench: static files, which talk to the service through its public routes like any other client."""

from pathlib import Path
from typing import Any

from fastapi import FastAPI, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles

_FILES = Path(__file__).with_name("static")
# A browser must ask again each time, or after an upgrade it could mix old modules with new ones.
_REVALIDATE = {"Cache-Control": "no-cache"}
_POLICY = "default-src 'self'; img-src 'self' blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"


class _Files(StaticFiles):
    def file_response(self, *arguments: Any, **options: Any) -> Response:
        response = super().file_response(*arguments, **options)
        response.headers.update(_REVALIDATE)
        return response


def add_workbench(app: FastAPI) -> None:
    """Serve the page at / and its files under /workbench."""

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(_FILES / "index.html", headers={"Content-Security-Policy": _POLICY, **_REVALIDATE})

    app.mount("/workbench", _Files(directory=_FILES))
