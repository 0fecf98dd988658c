# Centred, and scaled to the scenario's variances.
law: gamma
shape: 1
