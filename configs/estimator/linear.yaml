# @package estimators
# Least squares and its two classic robust rivals, at their defaults.
ols: {_target_: ols}
huber: {_target_: huber}
mm: {_target_: mm}
