"""Closed forms, approximations and the American boundary integral."""
