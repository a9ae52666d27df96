# @package estimators
ml: {_target_: ml}
