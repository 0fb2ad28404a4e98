"""Make whole bonds of an upload and what is stored, and tie them to the upload's own figures."""

from collections.abc import Mapping

import numpy as np

from app.core.calibration.implied.explain import explained
from app.core.calibration.implied.report import TieOut, tie_out
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.consistency import inconsistent_terms
from app.core.instruments.bonds.conventions import GOVERNMENTS
from app.core.instruments.bonds.sources import (
    as_sent_back,
    from_holdings,
    merged,
    source_of,
    with_terms,
)
from app.core.instruments.bonds.terms import Bond
from app.core.schema import Notice
from app.formats.uploads.bonds.inference import doubts_about
from app.formats.uploads.bonds.terms import BondUpload


def complete(upload: BondUpload, stored: Mapping[str, Bond]) -> TieOut | None:
    """Put whole bonds in the place of the upload's records."""
    upload.records = {
        name: _whole(upload, given, stored.get(name)) for name, given in upload.records.items()
    }
    if upload.merges:
        _drop_inconsistent(upload, stored)
    with np.errstate(all="ignore"):
        report = _tied(upload)
    if upload.is_holdings:
        if not upload.figures:
            _unchecked(upload)
        upload.warnings += doubts_about(upload.records.values())
    elif report and report.doubtful.count:
        message = f"{report.doubtful.count:,} bonds do not give the file's own figures: see tie_out"
        upload.warnings.append(Notice(code="figures_differ", message=message))
    return report


def _whole(upload: BondUpload, given: Bond, stored: Bond | None) -> Bond:
    if upload.is_holdings:
        return from_holdings(stored, given, overwrite=getattr(upload.options, "overwrite", False))
    if stored and upload.merges:
        terms = {name: value for name, value in vars(given).items() if name != "sources"}
        return merged(stored, terms).as_stored()
    if stored and "aliases" not in vars(given):  # a file with fewer ids takes none away
        given = given.but(aliases=stored.aliases)
    return as_sent_back(stored, given).as_stored()


def _drop_inconsistent(upload: BondUpload, stored: Mapping[str, Bond]) -> None:
    """Terms that agreed by themselves may contradict the stored ones, or be too few."""
    faults = {
        name: f"{name} is not stored, so it needs a coupon and a maturity"
        for name, bond in upload.records.items()
        if not (bond.maturity or bond.perpetual) or (bond.coupon is None and bond.needs_coupon)
    }
    names = [name for name in upload.records if name not in faults]
    if names and (stored or not upload.layout):
        found = inconsistent_terms(BondBatch.of([upload.records[name] for name in names]))
        faults |= {names[row]: f"{names[row]}: {problem.detail}" for row, problem in found.items()}
    for name, why in faults.items():
        if upload.layout:
            upload.records[name] = stored[name]
            upload.leave_out(
                upload.rows[name], f"it contradicts the stored terms: {why}", bond=name
            )
        else:
            del upload.records[name]
            upload.refuse(upload.rows[name], why)
    upload.checked()


def _tied(upload: BondUpload) -> TieOut | None:
    if not (figures := upload.figures):
        return None
    # The figures of a floater on a real index need its fixings, which an upload does not read.
    checked = [
        row
        for row, name in enumerate(figures.ids)
        if name in upload.records and source_of(upload.records[name], "floating") != "stated"
    ]
    if not checked:
        return None
    ids, observed = [figures.ids[row] for row in checked], figures.observed.take(np.array(checked))
    bonds = [upload.records[name] for name in ids]
    if upload.is_holdings:
        bonds = [bond.as_stored() for bond in explained(bonds, observed)]
        upload.records |= dict(zip(ids, bonds, strict=True))
    return tie_out(bonds, observed, figures.values[checked])


def _unchecked(upload: BondUpload) -> None:
    """With no figures to tie to, it is only a guess that a company's bond has no calls."""
    message = (
        "the file has no date, or no yields, to check its terms by, and it gives no calls: "
        "give date if it has none, or state the terms"
    )
    upload.warnings.append(Notice(code="terms_unchecked", message=message))
    for name, bond in upload.records.items():
        is_guessed = source_of(bond, "coupon") != "stated" and not source_of(bond, "calls")
        if is_guessed and bond.convention not in GOVERNMENTS and not bond.calls_unknown:
            upload.records[name] = with_terms(bond, "implied", {"calls": ()})
