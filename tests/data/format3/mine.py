from scipy import stats

import simstudy


def pooled(data, model, rng, inflation):
    line = stats.linregress(data["x"], data["y"])
    return {"x": simstudy.Estimate(line.slope, se=inflation * line.stderr)}
