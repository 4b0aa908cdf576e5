"""The web application: the API's routes and the dashboard's files."""

from pathlib import Path
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles

from controller.serve.api import commands, demo, reading
from controller.serve.api.desk import Desk
from controller.serve.gate import READING
from controller.serve.plotly_files import plotly_folder
from controller.site.problems import InputError, RunError

STATIC = Path(__file__).with_name("static")


class App(FastAPI):
    def openapi(self) -> dict[str, Any]:
        """The gate asks for tokens, not the routes, so FastAPI has to be told."""
        schema = super().openapi()
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        for operations in schema["paths"].values():
            for method, operation in operations.items():
                operation["security"] = [{"token": []}, {}] if method.upper() in READING else [{"token": []}]
                if "422" in operation["responses"]:
                    operation["responses"]["422"] = {"description": "Bad input; `detail` is a sentence that says why"}
        return schema


def app_for(desk: Desk) -> FastAPI:
    app = App(
        title="mgcc",
        version="1",
        summary="Watch and command a microgrid central controller.",
        docs_url=None,  # both pages load their scripts from a CDN
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
        exception_handlers={RequestValidationError: _invalid, InputError: _bad_input, RunError: _unavailable},
    )
    app.state.desk = desk
    for router in (reading.router, commands.router, reading.monitoring, *([demo.router] if desk.simulator else [])):
        app.include_router(router)
    app.add_route("/", _page, include_in_schema=False)
    if plotly := plotly_folder():
        app.mount("/static/plotly", StaticFiles(directory=plotly))
    app.mount("/static", StaticFiles(directory=STATIC))
    app.openapi()  # FastAPI builds its routes on first use, which would otherwise be while the plant runs
    return app


async def _page(_: Request) -> Response:
    return FileResponse(STATIC / "index.html")


async def _invalid(_: Request, error: RequestValidationError) -> Response:
    """FastAPI's own answer repeats the input, which fails on the very NaN that it refuses."""
    faults = (f"{'.'.join(map(str, each['loc'][1:])) or each['loc'][0]}: {each['msg']}" for each in error.errors())
    is_json = all(each["type"] != "json_invalid" for each in error.errors())
    detail = "; ".join(faults) if is_json else "the body is not JSON"
    return JSONResponse({"detail": detail.encode(errors="replace").decode()}, 422)


async def _bad_input(_: Request, error: InputError) -> Response:
    faults = (f"{each.place}: {each.message}; {each.fix}" for each in error.problems)
    return JSONResponse({"detail": " ".join(faults)}, 422)


async def _unavailable(_: Request, error: RunError) -> Response:
    return JSONResponse({"detail": str(error)}, 503)
