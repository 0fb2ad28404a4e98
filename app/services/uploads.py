"""What every upload's reply says."""

from typing import Any

from app.core.schema import Fields, Frozen, Notice
from app.formats.uploads.upload import BadRow, LeftOutRow, Reading, Upload

PREVIEW_ROWS = 10


class UploadReport(Frozen):
    added: int
    corrected: int
    """Values, or bonds, that differ from those stored before."""
    unchanged: int
    skipped: int
    skipped_rows: list[BadRow]
    """The first hundred of the rows that were skipped."""
    layout: str | None
    """The vendor's layout that was recognised."""
    left_out: list[LeftOutRow]
    """Its rows that are not data, or are bonds that cannot be valued; the first 10,000."""
    left_out_count: int
    dry_run: bool
    reading: Reading | None
    preview: list[Fields]
    """The first records, as they were understood."""
    warnings: list[Notice]


def report_on(
    upload: Upload[Any, Any], added: int, corrected: int, preview: list[Fields]
) -> UploadReport:
    return UploadReport(
        added=added,
        corrected=corrected,
        unchanged=len(upload.records) - added - corrected,
        skipped=upload.bad_count,
        skipped_rows=upload.bad_rows,
        layout=upload.layout,
        left_out=upload.left_out,
        left_out_count=upload.left_out_count,
        dry_run=upload.options.dry_run,
        reading=upload.reading,
        preview=preview,
        warnings=upload.warnings,
    )
