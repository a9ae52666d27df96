_target_: simstudy.contamination.transposition
