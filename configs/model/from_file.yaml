_target_: simstudy.models.from_file
