"""The typed description of a study, and its validation into cells."""
