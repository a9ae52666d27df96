"""Studies that choose their own cells: `solve` and `worst_case`."""
