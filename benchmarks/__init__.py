"""Benchmarks. Each compares two things in one run; `python -m benchmarks [NAME ...]` runs them."""
