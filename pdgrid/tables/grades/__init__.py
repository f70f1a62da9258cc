"""Tell grades from other labels, and put them in order."""
