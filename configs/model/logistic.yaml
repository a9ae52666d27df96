_target_: simstudy.models.logistic
