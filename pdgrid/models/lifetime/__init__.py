"""Lifetime PDs: a chain of grades, run forward from each of a cell's posterior draws.

`keys` holds the job keys, `moves` the posterior of the moves between grades, and `future` the
factor's law in the years ahead. `chain` turns these into cumulative PDs, and `curves` reduces
those to sums and to what is stored. docs/methods/lifetime.md states the model.
"""
