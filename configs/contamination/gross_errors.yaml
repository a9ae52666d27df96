_target_: simstudy.contamination.gross_errors
