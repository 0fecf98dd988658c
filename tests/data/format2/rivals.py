from scipy import stats


def slope(data, model, rng):
    return {name: stats.linregress(data[name], data["y"]).pvalue for name in ("x1", "x2")}
