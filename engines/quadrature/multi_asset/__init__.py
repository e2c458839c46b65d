"""Quadrature for European options on several assets."""
