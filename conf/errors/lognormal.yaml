# exp(sigma × normal), centred, and scaled to the scenario's variances.
law: lognormal
sigma: 1
