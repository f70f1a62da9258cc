"""Tests of PDs, migrations and long-run averages as tables, pages and workbooks."""
