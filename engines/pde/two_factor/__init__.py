"""Alternating-direction grids in two state variables: two assets, or a stock and its variance."""
