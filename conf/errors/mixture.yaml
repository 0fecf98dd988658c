# Normal, with one value in ten three times as spread out, scaled to the scenario's variances.
law: mixture
weights: [0.9, 0.1]
means: [0, 0]
sds: [1, 3]
