"""What a referee would ask of a study, answered from its fits."""
