"""Measurements of speed and memory. Run `make benchmark`; docs/performance.md has the method."""
