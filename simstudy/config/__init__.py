"""Studies from YAML files and command-line overrides."""

from simstudy.config.loader import experiment

__all__ = ["experiment"]
