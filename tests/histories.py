"""A made-up rating history, with a record for every obligor at every quarter's end."""

import numpy as np
import pandas as pd


def history(obligors=300):
    random, ratings = np.random.default_rng(0), np.array(["A", "BBB", "BB", "B", "D"])
    state, parts = random.integers(0, 4, obligors), []
    for date in pd.date_range("2019-03-31", "2022-12-31", freq="QE"):
        parts.append(
            pd.DataFrame({"obligor": range(obligors), "date": date, "rating": ratings[state]})
        )
        step = random.choice([-1, 0, 1], obligors, p=[0.03, 0.92, 0.05])
        state = np.where(state == 4, 4, np.maximum(state + step, 0))
    return pd.concat(parts, ignore_index=True)
