"""Arrow and Parquet bodies and replies."""

import json

import pyarrow as pa
import pyarrow.parquet as pq


def arrow_bytes(table, form="arrow"):
    sink = pa.BufferOutputStream()
    if form == "parquet":
        pq.write_table(table, sink)
    else:
        opened = pa.ipc.new_file if form == "file" else pa.ipc.new_stream
        with opened(sink, table.schema) as writer:
            writer.write_table(table, max_chunksize=65_536)
    return sink.getvalue().to_pybytes()


def table_of(rows):
    """With every column that some row has."""
    names = dict.fromkeys(name for row in rows for name in row)
    return pa.table({name: [row.get(name) for row in rows] for name in names})


def read_reply(response):
    """The table, and its metadata as the fields of a JSON reply."""
    assert response.is_success, response.text
    if "parquet" in response.headers["content-type"]:
        table = pq.read_table(pa.BufferReader(response.content))
    else:
        table = pa.ipc.open_stream(response.content).read_all()
    return table, {key.decode(): json.loads(value) for key, value in table.schema.metadata.items()}
