"""Kernels that know nothing of any product."""
