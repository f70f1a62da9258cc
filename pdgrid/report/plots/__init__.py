"""Figures by matplotlib, and what they share with the charts of the report."""
