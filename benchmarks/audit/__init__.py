"""The audit of error bounds: `python -m benchmarks.audit`."""
