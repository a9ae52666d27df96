# The keys and their defaults are listed in docs/config.md.
defaults:
  - _self_
  - backend: loky
  - experiment@_global_: null

reading: tables
