defaults: [validity_pairs, _self_]

title: Triples
description: Three rows a unit.
cells:
  - {n: [10, 25, 400]}
  - {n: 100, law: [gamma, t]}
  - {slope: 2}
  - {rho: 0.7}
rows: 3
