"""The OpenAPI schema. Routes parse their own bodies, so those schemas are added here, on demand."""

from collections.abc import Iterable
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, TypeAdapter

from app.api.bodies import MULTIPART
from app.api.price_bodies import MEDIA_TYPES
from app.api.problems import ProblemDocument

_DECLARED: list[Any] = [ProblemDocument]
_OPTIONAL = {
    **dict.fromkeys(("PriceRequest", "HedgeRequest", "HistoricalRequest"), ("date",)),
    "AttributionRequest": ("start", "end", "benchmark"),
}
"""The fields that a run can stand in for. They are filled in before the request is validated."""
_MARK = "x-declared"
_FILE = {"type": "string", "format": "binary"}
_TABLES = {MEDIA_TYPES[form]: {"schema": _FILE} for form in ("arrow", "parquet")}


def _schema(declared: Any) -> dict[str, Any]:
    _DECLARED.append(declared)
    return {_MARK: len(_DECLARED) - 1}


def takes(declared: Any, examples: dict[str, Any], file: str | None = None) -> dict[str, Any]:
    """`openapi_extra` for a JSON body; with a `file`'s example, or "", for a file too."""
    named = {name: {"value": value} for name, value in examples.items()}
    content: dict[str, Any] = {"application/json": {"schema": _schema(declared), "examples": named}}
    if file is not None:
        content["text/csv"] = {"schema": {"type": "string"}} | ({"example": file} if file else {})
        content |= _TABLES
        content["application/octet-stream"] = {"schema": _FILE}
        content[MULTIPART] = {"schema": {"type": "object", "properties": {"file": _FILE}}}
    return {"requestBody": {"required": True, "content": content}}


def takes_a_file(example: str) -> dict[str, Any]:
    """`openapi_extra` for a body that can only be a file."""
    content = {"text/csv": {"schema": {"type": "string"}, "example": example}}
    return {
        "requestBody": {
            "required": True,
            "content": content | {"application/octet-stream": {"schema": _FILE}},
        }
    }


def gives(
    declared: Any, status: int = 200, *, csv: bool = False, tables: bool = False
) -> dict[int | str, dict[str, Any]]:
    """`responses` for a JSON reply."""
    content = {"application/json": {"schema": _schema(declared)}}
    if csv:
        content["text/csv"] = {"schema": {"type": "string"}}
    if tables:
        content |= _TABLES
    return {status: {"description": "Success", "content": content}}


def url_parameters(declared: type[BaseModel], names: Iterable[str], when: str) -> list[Any]:
    """`parameters` for fields that a route reads from the URL by itself."""
    schemas = declared.model_json_schema()["properties"]
    # A generated client would send a default, and beside a JSON body that is refused.
    plain = {n: {k: v for k, v in schemas[n].items() if k != "default"} for n in names}
    return [{"name": n, "in": "query", "description": when, "schema": plain[n]} for n in plain]


def _as_one_type(schema: dict[str, Any], operation: str) -> dict[str, Any]:
    """A list of records, or an object that has it as `items`, under one title and with no `type`.

    A generated client tells a route's bodies apart by their classes, and a list has none.
    """
    if schema.get("type") != "array":
        return schema
    title = operation.partition("_")[2].title().replace("_", "") + "Upload"
    words = "A list of records, or an object that has it as `items`."
    return {
        "title": title,
        "description": words,
        "items": schema["items"],
        "properties": {"items": schema},
    }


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
    for operation in document["paths"].values():
        content = operation.get("post", {}).get("requestBody", {}).get("content", {})
        if MULTIPART in content:
            name, given = operation["post"]["operationId"], content["application/json"]
            given["schema"] = _as_one_type(given["schema"], name)
    components = document.setdefault("components", {})
    components["schemas"] = components.get("schemas", {}) | definitions["$defs"]
    for name, optional in _OPTIONAL.items():
        schema = components["schemas"][name]
        schema["required"] = [field for field in schema["required"] if field not in optional]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"key": []}, {}]
    return document
