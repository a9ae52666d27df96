"""Which stored fits still stand."""
