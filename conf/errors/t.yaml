# Student's t, scaled to the scenario's variances.
law: t
df: 5
