"""What results depend on, in named parts. Admission, reuse and `diff` all ask here.

A job's identity divides its whole record, so nothing in a store can change unnoticed. A cell's
identity is the share of it that decides the cell's numbers: where it is equal, two cells of one
portfolio and year hold the same bytes. A reference or an index is among the model keys, with all
its values and the years that it has seen.
"""

import json
from collections.abc import Collection, Mapping
from typing import Any

from pdgrid.models.by_portfolio import settings_for
from pdgrid.models.cell import Counts
from pdgrid.models.keys import ADJUSTMENT_KEYS
from pdgrid.store.record import NUMERICAL, method_of, scales_of

Identity = dict[str, Any]
"""The value of each part. It is None where a store of an earlier release does not record it."""
Record = Mapping[str, Any]

PARTS = {
    "reading": "the data file or its reading",
    "counts": "the counts",
    "moves": "the moves between grades",
    "exposures": "the exposures",
    "scale": "the rating scale",
    "model": "the model keys",
    "adjustments": "the adjustments",
    "seed": "the seed",
    "capital": "the capital terms",
    "code": "the versions",
}
_HASHED = ("counts", "moves", "exposures")


def job_identity(record: Record) -> Identity:
    job, hashes = dict(record["job"]), record.get("data_hashes", {})
    keys = {name: _split(settings) for name, settings in job.pop("calibration").items()}
    capital = dict(job.pop("capital", None) or {})
    if "exposures" in capital:
        hashes = hashes | {"exposures": [hashes["exposures"], capital.pop("exposures")]}
    parts = {name: hashes.get(name) for name in _HASHED} | {
        "scale": scales_of(record) if "declared_grades" in record["reading"] else None,
        "model": {name: model for name, (model, _) in keys.items()},
        "adjustments": {name: adjustments for name, (_, adjustments) in keys.items()},
        "seed": job.pop("seed"),
        "capital": capital,
        "code": record["versions"],
    }
    return {"reading": [job, record["reading"], record.get("reference_files", {})]} | parts


def cell_settings(record: Record, calibration: str, portfolio: str) -> Identity:
    """The parts of a cell's identity that all cells of a calibration and portfolio share."""
    recorded = record["job"]["calibration"][calibration]
    settings = settings_for(recorded, portfolio)
    if portfolio in recorded.get("portfolio", ()):  # its table may spell out a default
        settings = method_of(settings).model_dump(mode="json")
    model, adjustments = _split(settings)
    return {
        "model": model,
        "adjustments": adjustments,
        "seed": (record["job"]["seed"], calibration),  # the name is part of the random stream
        "code": {name: record["versions"].get(name) for name in NUMERICAL},
    }


def same_estimate(old: Identity, new: Identity, drawn_with: Collection[str]) -> bool:
    """Whether two `cell_settings` differ at most in adjustments other than those `drawn_with`."""
    drawn_alike = all(old["adjustments"].get(k) == new["adjustments"].get(k) for k in drawn_with)
    return drawn_alike and set(differing(old, new)) <= {"adjustments"}


def cell_data(counts: Counts) -> Identity:
    """The other parts, from the counts in the cell's window as its method is given them."""
    tables = counts.years, counts.obligors, counts.defaults
    moves = [] if counts.moves is None else counts.moves.tolist()
    counted = [*(t.tolist() for t in tables), counts.notes]
    return {"counts": counted, "moves": moves, "scale": counts.grades}


def differing(old: Identity, new: Identity) -> list[str]:
    """The names of the parts that are known on both sides, and differ."""
    known = (name for name in new if old[name] is not None and new[name] is not None)
    return [name for name in known if old[name] != new[name]]


def changed_parts(stored: Record, record: Record) -> list[str]:
    """The names of the parts in which two jobs differ."""
    found = differing(job_identity(stored), job_identity(record))
    one_hash = "data_hashes" not in stored or "data_hashes" not in record
    if one_hash and stored["input_hash"] != record["input_hash"]:
        found.append("counts")  # earlier releases hashed the exposures with them
    return [name for name in PARTS if name in found]


def changes(stored: Record, record: Record) -> list[str]:
    """The same in words."""
    return [PARTS[name] for name in changed_parts(stored, record)]


def same_job(stored: Record, record: Record) -> bool:
    """Whether the store is of this job, though perhaps from another file or version."""
    return set(changed_parts(stored, record)) <= {"reading", "code"}


def same_work(stored: Record | None, record: Record) -> bool:
    """Whether the store, once finished, is byte for byte what this job would write."""
    return stored is not None and json.dumps(stored) == json.dumps(record)


def _split(settings: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A calibration's model keys, and its adjustments."""
    model = {key: value for key, value in settings.items() if key not in ADJUSTMENT_KEYS}
    adjustments = {key: value for key, value in settings.items() if key in ADJUSTMENT_KEYS}
    for name, own in model.pop("portfolio", {}).items():
        for whole, part in zip((model, adjustments), _split(own), strict=True):
            whole |= {f"portfolio.{name}.{key}": value for key, value in part.items()}
    return model, adjustments
