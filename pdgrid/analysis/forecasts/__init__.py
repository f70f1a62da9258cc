"""The two ways to a portfolio's forecast.

`posterior` is for a method whose grades share a factor. `yearly` is Joseph's Beta `regression`
on PDs that were calibrated year by year. `economy` has what they both start from and give back.
"""
