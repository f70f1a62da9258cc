"""The shapes that a table can have.

Each module has `count`, which turns the rows into records of grades with `obligors` and
`defaults`. A record may also have `pd`, `ead`, and `to` for where its obligors end the year.
"""
