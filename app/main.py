"""Puts the service together."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

from fastapi import FastAPI
from fastapi_swagger import patch_fastapi

from app import logs, warm_up
from app.failures import handle_failures
from app.gateway import Gateway
from app.jobs.lifespan import lifespan as jobs_lifespan
from app.pool import Pool
from app.routers import batch, hedge, jobs, market_data, price, status
from app.schema import complete_schema
from app.settings import Settings
from app.version import VERSION
from app.web import add_workbench

_DESCRIPTION = (
    "Prices options and convertible bonds to a tolerance. Every `price` comes with an `error` that bounds its distance "
    "from the exact value under the model. Failures are RFC 9457 problem documents."
)
_DOCS_PAGE = {"tryItOutEnabled": True, "displayRequestDuration": True, "validatorUrl": None}


def create_app(settings: Settings | None = None) -> FastAPI:
    """The ASGI application. Its workers start and stop with its lifespan."""
    app = FastAPI(
        title="Pricebound",
        version=VERSION,
        description=_DESCRIPTION,
        license_info={"name": "MIT", "identifier": "MIT"},
        lifespan=_lifespan,
        docs_url=None,
        redoc_url=None,
        swagger_ui_oauth2_redirect_url=None,
        telemetry={"tracing": False, "metrics": False, "logs": False},
        separate_input_output_schemas=False,
    )
    app.state.settings = settings or Settings()
    app.state.is_stopping = lambda: False
    app.add_middleware(Gateway, settings=app.state.settings)
    handle_failures(app)
    # The busiest routes come first and stand directly in the app: a route in an included router is matched twice.
    app.router.routes[:0] = price.router.routes
    app.include_router(batch.router)
    app.include_router(market_data.router)
    app.include_router(hedge.router)
    app.include_router(jobs.router)
    app.include_router(status.router)
    patch_fastapi(app, redirect_from_root_to_docs=False, title="Pricebound API", swagger_ui_parameters=_DOCS_PAGE)
    add_workbench(app)
    complete_schema(app)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    settings: Settings = app.state.settings
    async with Pool(settings) as pool, jobs_lifespan(settings, pool) as app.state.jobs:
        pool.publish_metrics()
        app.state.pool = pool
        app.state.warming_up = asyncio.create_task(_warm_up(settings))
        try:
            yield
        finally:
            app.state.warming_up.cancel()
            with suppress(asyncio.CancelledError):
                await app.state.warming_up
    logs.flush_requests()
    logging.getLogger("pricebound").info("stopped")


async def _warm_up(settings: Settings) -> None:
    if settings.warm_up and not warm_up.is_compiled():
        await warm_up.compile_kernels(settings)
