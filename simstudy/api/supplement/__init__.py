"""An archive of runs for a journal, and its verification by a referee."""
