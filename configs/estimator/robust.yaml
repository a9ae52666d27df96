# @package estimators
# The general-purpose estimators of the five papers, at their defaults.
ml: {_target_: ml}
mel: {_target_: mel}
wemel: {_target_: wemel}
weighted_ml: {_target_: weighted_ml}
schweppe: {_target_: schweppe}
mallows: {_target_: mallows}
croux_haesbroeck: {_target_: croux_haesbroeck}
