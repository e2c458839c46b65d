"""Integration against the transition density."""
