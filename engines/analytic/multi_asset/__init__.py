"""Formulas for European options on several assets."""
