"""Errors, limits, atomic writes, declared keys, progress and the sharing out of work: what every room may use."""
