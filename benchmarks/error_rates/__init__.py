"""How often each kind of verdict is wrong. Run `python -m benchmarks.error_rates [PART ...]`."""
