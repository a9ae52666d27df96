# @package estimators
ml: {_target_: ml}
mel: {_target_: mel}
wemel: {_target_: wemel}
ksc: {_target_: schweppe}
