defaults: [example1, _self_]

title: Unbalanced clusters
description: >-
  Example I with geometric cluster sizes of mean n_i: many tiny clusters and a few large ones.
  The paper leaves such designs open.

grid:
  n_i: [5, 10]
  beta3: [0, 1]
rows: geometric(1 / n_i)
