"""Turns the failures that FastAPI raises by itself into problem documents. The gateway does the same for our own."""

from difflib import get_close_matches

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from app.gateway import problem_response
from app.problems import Problem, problem_for
from engines.errors import Refusal
from engines.spec.parsing import pointer_to


def handle_failures(app: FastAPI) -> None:
    """Install the handlers."""

    @app.exception_handler(HTTPException)
    async def routing_failed(request: Request, failure: HTTPException) -> Response:
        path, detail = request.url.path[:200], failure.detail
        if failure.status_code == 404 and detail == "Not Found":
            nearest = get_close_matches(path, app.openapi()["paths"], n=1, cutoff=0.85)
            detail = f"There is no route {path}; " + (f"did you mean {nearest[0]}?" if nearest else "/docs lists them.")
        elif failure.status_code == 405 and failure.headers:
            detail = f"{path} does not take {request.method}; use {failure.headers['Allow']}."
        return problem_response(Problem(failure.status_code, detail, headers=failure.headers))

    @app.exception_handler(RequestValidationError)
    async def parameter_refused(request: Request, failure: RequestValidationError) -> Response:
        first, *others = (
            (
                pointer_to(*error["loc"][1:]),
                f"{error['msg'].replace('Input should', 'must')} (in the {error['loc'][0]})",
            )
            for error in failure.errors()
        )
        return problem_response(problem_for(Refusal(*first, others)))
