_target_: simstudy.contamination.point_mass
