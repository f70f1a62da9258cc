"""How near each method comes to known long-run PDs; `python -m benchmarks.scoreboard --help`."""
