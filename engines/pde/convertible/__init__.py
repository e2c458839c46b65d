"""Convertible bonds on a grid that moves with the forward price."""
