"""Finite-difference grids."""
