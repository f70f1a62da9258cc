"""Reaching a cluster: starting or joining one, checking it, and keeping it fed with blocks."""
