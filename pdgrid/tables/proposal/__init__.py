"""The half of the reader that guesses: it proposes the keys that a job leaves open.

Each guess is written into `Reading.declared`. Under `strict`, nothing in this package runs.
"""
