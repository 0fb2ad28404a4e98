"""pandas and Polars frames and Arrow tables, to and from Arrow streams."""

import json
import warnings
from importlib import import_module
from typing import Any, Literal

from obligor.errors import ItemsFailed

Library = Literal["pandas", "polars", "pyarrow"]
ARROW = "application/vnd.apache.arrow.stream"


def library_of(value: object) -> Library | None:
    """By its class or one of its bases, so that no library is loaded to find out."""
    homes = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    libraries: tuple[Library, ...] = ("pandas", "polars", "pyarrow")
    return next((library for library in libraries if library in homes), None)


def to_stream(frame: Any) -> bytes:
    """A pandas index is left out."""
    pa, library = import_module("pyarrow"), library_of(frame)
    if library == "pandas":
        frame = pa.Table.from_pandas(frame, preserve_index=False)
    elif library == "polars":
        frame = frame.to_arrow()
    elif library is None:
        raise TypeError(
            f"give a pandas or Polars frame or an Arrow table, not {type(frame).__name__}"
        )
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, frame.schema) as stream:
        stream.write_table(frame)
    return bytes(sink.getvalue())


def from_stream(data: bytes, library: Library, index: Any = None) -> Any:
    """Keyed measures become dotted columns. In pandas, `attrs` has the reply's other fields."""
    pa = import_module("pyarrow")
    table = pa.ipc.open_stream(data).read_all()
    summary = {name.decode(): json.loads(value) for name, value in table.schema.metadata.items()}
    errors, table = table["error"], table.drop_columns(["error"])
    while any(pa.types.is_struct(kind) for kind in table.schema.types):
        table = table.flatten()
    table = table.append_column("error", errors)
    if failed := len(table) - errors.null_count:
        first = errors.drop_null()[0].as_py()["detail"]
        message = f"{failed:,} of {len(table):,} rows failed, the first because {first}"
        warnings.warn(message, ItemsFailed, stacklevel=4)
    if library != "pandas":
        return table if library == "pyarrow" else import_module("polars").from_arrow(table)
    frame = table.replace_schema_metadata().to_pandas()
    frame.attrs = summary
    return frame if index is None else frame.set_axis(index)
