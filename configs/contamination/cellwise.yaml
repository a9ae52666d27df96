_target_: simstudy.contamination.cellwise
