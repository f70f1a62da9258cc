"""Every command's records under one signature, and comparing two sets of them."""

import io
import warnings
from functools import partial

import numpy as np
import pandas as pd

import pdgrid

KEYS = ["calibration", "confidence", "portfolio", "year", "grade", "test", "tested", "first_year"]
COMMANDS = {
    "tidy": pdgrid.tidy,
    "capital": partial(pdgrid.capital, interval=False),
    "averages": pdgrid.averages,
    "backtest": pdgrid.backtest,
    "validate": partial(pdgrid.validate, by_grade=False),
}


def quietly(function, *arguments, **keys):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **keys)


def from_csv(outcome):
    assert outcome.status == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), dtype={"grade": str})


def assert_among(some, every, columns=None, keys=KEYS):
    """Each of some records stands in the others, with the same value in every shared column."""
    assert len(some)
    if "confidence" in every and "confidence" not in some:  # records without levels drop it
        some = some.assign(confidence=np.nan)
    keys = [key for key in keys if key in some and key in every]
    columns = columns or [name for name in some if name in every and name not in keys]

    def by_key(frame):
        return frame.set_index([frame[key].astype(object).fillna("").astype(str) for key in keys])

    some, every = by_key(some), by_key(every)
    assert every.index.is_unique
    assert some.index.isin(every.index).all(), some.index.difference(every.index)
    for name in columns:
        found, wanted = some[name], every.loc[some.index, name]
        if found.dtype.kind == wanted.dtype.kind == "f":
            np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-15, err_msg=name)
        else:
            texts = [column.astype(object).fillna("").tolist() for column in (found, wanted)]
            assert texts[0] == texts[1], name
