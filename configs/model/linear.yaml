_target_: simstudy.models.linear
