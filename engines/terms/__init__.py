"""Resolved terms: what engines see. Times are years from valuation, defaults are filled in, and the past is folded in.

Every type is immutable, and its arrays must not be written to. `aged(dt)` gives the same thing seen `dt` years later,
for a `dt` short of its first date.
"""
