"""Stored lifetime curves: as records, for single loans, against cohorts and against older ones."""
