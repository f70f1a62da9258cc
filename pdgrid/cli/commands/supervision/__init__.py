"""The tables and tests that a supervisor asks for."""
