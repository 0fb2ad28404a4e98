"""The OpenAPI schema. Routes parse their own bodies, so those schemas are added here, on demand."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import TypeAdapter

from app.api.problems import ProblemDocument

_DECLARED: list[Any] = [ProblemDocument]
_MARK = "x-declared"
_FILE = {"type": "string", "format": "binary"}


def _schema(declared: Any) -> dict[str, Any]:
    _DECLARED.append(declared)
    return {_MARK: len(_DECLARED) - 1}


def takes(declared: Any, examples: dict[str, Any], file: str | None = None) -> dict[str, Any]:
    """`openapi_extra` for a JSON body; with the example of a `file`, for an upload too."""
    named = {name: {"value": value} for name, value in examples.items()}
    content: dict[str, Any] = {"application/json": {"schema": _schema(declared), "examples": named}}
    if file is not None:
        content["text/csv"] = {"schema": {"type": "string"}, "example": file}
        content["application/octet-stream"] = {"schema": _FILE}
        content["multipart/form-data"] = {
            "schema": {"type": "object", "properties": {"file": _FILE}}
        }
    return {"requestBody": {"required": True, "content": content}}


def gives(
    declared: Any, status: int = 200, *, csv: bool = False
) -> dict[int | str, dict[str, Any]]:
    """`responses` for a JSON reply."""
    content = {"application/json": {"schema": _schema(declared)}}
    if csv:
        content["text/csv"] = {"schema": {"type": "string"}}
    return {status: {"description": "Success", "content": content}}


def build_openapi(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes
    )
    schemas, definitions = TypeAdapter.json_schemas(
        [(i, "validation", TypeAdapter(declared)) for i, declared in enumerate(_DECLARED)],
        ref_template="#/components/schemas/{model}",
    )
    for operation in (
        operation for path in document["paths"].values() for operation in path.values()
    ):
        for part in (operation.get("requestBody", {}), *operation["responses"].values()):
            for media in part.get("content", {}).values():
                if _MARK in media.get("schema", {}):
                    media["schema"] = schemas[media["schema"][_MARK], "validation"]
    components = document.setdefault("components", {})
    components["schemas"] = components.get("schemas", {}) | definitions["$defs"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"key": []}, {}]
    return document
