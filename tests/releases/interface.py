"""The names that a program can depend on, and what a later interface has lost of them."""

import inspect

import typer

import obligor
from app.cli.main import cli
from app.settings import Settings

_LOOSER = {
    **dict.fromkeys(("minimum", "exclusiveMinimum", "minLength", "minItems"), float.__le__),
    **dict.fromkeys(("maximum", "exclusiveMaximum", "maxLength", "maxItems"), float.__ge__),
}


def command_line(command=None, path="obligor"):
    """Every command, flag, positional argument and environment variable."""
    command = command or typer.main.get_command(cli)
    yield path
    arguments = [one for one in command.params if one.param_type_name == "argument"]
    for parameter in command.params:
        if parameter in arguments:
            yield f"{path} <argument {arguments.index(parameter)}>"
            continue
        names = (*parameter.opts, *parameter.secondary_opts, parameter.envvar)
        yield from (f"{path} {name}" for name in names if name)
    for name, child in getattr(command, "commands", {}).items():
        yield from command_line(child, f"{path} {name}")


def settings():
    return [f"OBLIGOR_{name.upper()}" for name in Settings.model_fields]


def client_names():
    """The package's exports with their bases, and each method with the arguments that it takes."""
    for name in obligor.__all__:
        for base in getattr(obligor, name).__mro__:
            if base.__name__ in obligor.__all__ or base.__module__ == "builtins":
                yield f"obligor.{name} is {base.__name__}"
    for name, method in inspect.getmembers(obligor.Client, inspect.isfunction):
        if name.startswith("_") and name not in ("__init__", "__enter__", "__exit__"):
            continue
        yield f"Client.{name}"
        for place, argument in enumerate(inspect.signature(method).parameters.values()):
            if argument.kind in (argument.POSITIONAL_ONLY, argument.POSITIONAL_OR_KEYWORD):
                yield f"Client.{name} <argument {place}>"
            if argument.kind in (argument.KEYWORD_ONLY, argument.POSITIONAL_OR_KEYWORD):
                yield f"Client.{name} {argument.name}="
            if argument.kind == argument.VAR_KEYWORD:
                yield f"Client.{name} **"


class OpenApiLosses:
    """What `new` lacks of `old`. Schemas are compared by shape, so their names may change."""

    def __init__(self, old, new):
        self.old, self.new, self._known = old, new, {}

    def __iter__(self):
        for path, operations in self.old["paths"].items():
            for method, old in operations.items():
                new = self.new["paths"].get(path, {}).get(method)
                losses = ["the route"] if new is None else self._operation(old, new)
                yield from (f"{method.upper()} {path}: {loss}" for loss in losses)

    def _operation(self, old, new):
        yield from self._schema(_parameters(old), _parameters(new), True)
        bodies = [(old.get("requestBody", {}), new.get("requestBody", {}), True)]
        bodies += [(r, new["responses"].get(s, {}), False) for s, r in old["responses"].items()]
        for before, after, is_request in bodies:
            for media, content in before.get("content", {}).items():
                if kept := after.get("content", {}).get(media):
                    yield from self._schema(content["schema"], kept["schema"], is_request)
                else:
                    yield media

    def _schema(self, old, new, is_request):
        """Each of the old alternatives must live on in one of the new."""
        key = (repr(old), repr(new), is_request)
        if key not in self._known:
            self._known[key] = [
                loss
                for before in _alternatives(old, self.old)
                for loss in min(
                    (
                        list(self._alternative(before, after, is_request))
                        for after in _alternatives(new, self.new)
                    ),
                    key=len,
                )
            ]
        return self._known[key]

    def _alternative(self, old, new, is_request):
        if old.get("type") != new.get("type", old.get("type")):
            yield f" is no longer {old.get('type')}"
        if _values(new):
            yield from (f" = {value}" for value in _values(old) if value not in _values(new))
        if is_request:
            yield from _tightened(old, new)
        needed = set(new.get("required", ())) - set(old.get("required", ()))
        dropped = set(old.get("required", ())) - set(new.get("required", ()))
        for name in sorted(needed if is_request else dropped):
            yield f".{name} is {'now' if is_request else 'no longer'} required"
        kept = _parts(new)
        for name, part in _parts(old).items():
            losses = self._schema(part, kept[name], is_request) if name in kept else [""]
            yield from (f".{name}{loss}" for loss in losses)


def _tightened(old, new):
    for bound, is_looser in _LOOSER.items():
        if bound in new and not (bound in old and is_looser(float(new[bound]), float(old[bound]))):
            yield f" has a tighter {bound}"
    if old.get("default") not in (None, new.get("default")):
        yield " has another default"


def _parameters(operation):
    listed = {f"{one['in']}:{one['name']}": one for one in operation.get("parameters", ())}
    return {
        "properties": {name: one["schema"] for name, one in listed.items()},
        "required": [name for name, one in listed.items() if one.get("required")],
    }


def _alternatives(schema, document):
    if "$ref" in schema:
        named = document["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
        return _alternatives(named, document)
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return [one for choice in choices for one in _alternatives(choice, document)]
    return [schema]


def _values(schema):
    return schema.get("enum") or ([schema["const"]] if "const" in schema else [])


def _parts(schema):
    inner = {name: schema.get(name) for name in ("items", "additionalProperties")}
    inner = {f"({name})": part for name, part in inner.items() if isinstance(part, dict)}
    places = {f"({i})": part for i, part in enumerate(schema.get("prefixItems", ()))}
    return schema.get("properties", {}) | inner | places
