"""What a study runs on each data set. `base.Method` is the interface, and each kind has a file.

Stored studies ask the kinds to describe themselves, so a kind imports kernels only in `run`.
"""
