"""The service's advice, in the words of the command line."""

import re

_UPLOAD_OPTIONS = (
    "basis|compounding|currency|convention|series|unit|tenor_unit|columns|date_order|decimal_mark"
    "|encoding|sheet|duplicates"
)
_SWITCHES = "replace|skip_bad_rows|dry_run|allow_high_rates"


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def in_flags(text: str) -> str:
    """Routes become commands, and options in a URL become flags."""
    text = re.sub(
        r"upload (them|it) to /v1/([\w-]+)/([\w.+-]+)\??",
        r"run obligor import \2 FILE --name \3 ",
        text,
    )
    text = text.replace("add it with POST /v1/bonds", "run obligor import bonds FILE")
    text = re.sub(r"POST /v1/(bond|model)s/\{id}/(restore|retire)", r"obligor \2 \1 ID", text)
    text = re.sub(r"GET /v1/models\?name=(\S+)", r"obligor models \1", text)
    text = text.replace("GET /v1/models?retired=true", "obligor models --retired")
    text = re.sub(r"GET /v1/(models|runs)", r"obligor \1", text)
    text = re.sub(rf"\b({_SWITCHES})=true\b", lambda found: _flag(found[1]), text)
    text = re.sub(rf"\b({_UPLOAD_OPTIONS})=(?=\w)", lambda found: _flag(found[1]) + " ", text)
    text = re.sub(
        r"\b(with|give|as) (columns|sheet|encoding|date|series|skip_bad_rows)$",
        lambda found: f"{found[1]} {_flag(found[2])}",
        text,
    )
    return text.strip()
