_target_: simstudy.models.poisson
