"""A study's functions are pickled. The copy is what runs, and its hash is their key."""
