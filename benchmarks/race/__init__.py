"""The race against QuantLib, to a tolerance: `python -m benchmarks.race`."""
