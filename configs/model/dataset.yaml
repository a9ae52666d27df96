_target_: simstudy.models.dataset
