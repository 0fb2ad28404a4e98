"""An XML list of records as rows."""

import re
from xml.etree import ElementTree

from app.core.errors import Invalid
from app.files.text import normalised


def xml_rows(content: str) -> list[list[str]]:
    """A header, and a row for each child of the root: its attributes and its children's text."""
    if "<!DOCTYPE" in content or "<!ENTITY" in content:
        raise Invalid("bad_file", "this is a web page, or XML with a document type: save it as CSV")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*(<\?xml[^>]*>)?", "", content))
    except ElementTree.ParseError as error:
        raise Invalid("bad_file", f"the XML cannot be read: {error}") from None
    records = [
        {
            name.rpartition("}")[2]: text
            for name, text in (*element.items(), *((c.tag, c.text or "") for c in element))
        }
        for element in root
    ]
    header = list(dict.fromkeys(name for record in records for name in record))
    if len(header) * len(records) > len(content):
        raise Invalid("bad_file", "the XML's elements do not share their fields")
    return [
        header,
        *([normalised(one.get(name, "")).strip() for name in header] for one in records),
    ]
