_target_: simstudy.contamination.leverage
