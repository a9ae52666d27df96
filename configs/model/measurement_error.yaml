_target_: simstudy.models.measurement_error
