"""An XML list of records as rows."""

import re
from xml.etree import ElementTree

from app.core.errors import Invalid
from app.formats.tables.text import normalised


def xml_rows(content: str) -> list[list[str]]:
    """A header, and a row for each child of the root, or for each holding of a Form N-PORT."""
    if "<!DOCTYPE" in content or "<!ENTITY" in content:
        raise Invalid("bad_file", "this is a web page, or XML with a document type: save it as CSV")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*(<\?xml[^>]*>)?", "", content))
    except ElementTree.ParseError as error:
        raise Invalid("bad_file", f"the XML cannot be read: {error}") from None
    is_n_port = root.find(".//{*}invstOrSec") is not None
    records = _holdings(root) if is_n_port else list(map(_record, root))
    header = list(dict.fromkeys(name for record in records for name in record))
    if len(header) * len(records) > len(content):
        raise Invalid("bad_file", "the XML's elements do not share their fields")
    return [
        header,
        *([normalised(one.get(name, "")).strip() for name in header] for one in records),
    ]


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _record(element: ElementTree.Element) -> dict[str, str]:
    """Its attributes and its children's text."""
    children = ((child.tag, child.text or "") for child in element)
    return {_local(name): text for name, text in (*element.items(), *children)}


def _holdings(root: ElementTree.Element) -> list[dict[str, str]]:
    """Each with the report's date, its ISIN and the terms of its debt."""
    date, records = root.findtext(".//{*}repPdDate") or "", []
    for holding in root.iterfind(".//{*}invstOrSec"):
        record = {"repPdDate": date} | _record(holding)
        for part in ("debtSec", "currencyConditional", "assetConditional"):
            for element in holding.iterfind(f"{{*}}{part}"):
                record |= _record(element)
        for isin in holding.iterfind("{*}identifiers/{*}isin"):
            record["isin"] = isin.get("value", "")
        if not record.get("cusip", "").strip().strip("0"):
            record["cusip"] = ""
        records.append(record)
    return records
