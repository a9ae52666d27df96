_target_: simstudy.models.bernoulli
