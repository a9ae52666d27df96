_target_: simstudy.contamination.missing
