# @package estimators
ml: {_target_: ml}
mallows_invariant: {_target_: mallows, step_size: 1}  # full steps, as in the source
kw_one_step: {_target_: krasker_welsch, step_size: 1}
kw_one_step_c0: {_target_: krasker_welsch, step_size: 1, centre: false}
