"""The real data sets that ship with simstudy. README.md gives their sources."""
