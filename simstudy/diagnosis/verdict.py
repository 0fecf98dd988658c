"""The diagnosis in plain lines. The fixed part comes first: a wrong mean disturbs all tests."""

from collections.abc import Iterator

from simstudy.cusum.units import FEWEST_UNITS, describe_units
from simstudy.diagnosis.advice import Cure, cure_for
from simstudy.diagnosis.analysis import ROW_ORDER, Analysis, spans
from simstudy.diagnosis.findings import FAMILIES, Finding

FEW_UNITS, FEW_ROWS = 25, 4
_FIRST = ("form", "omitted", "slope", "serial", "variance", "overall")


def faults(findings: list[Finding], alpha: float) -> list[Finding]:
    """In the order in which to mend them."""
    named = [finding for finding in findings if finding.p_adjusted <= alpha]
    return sorted(named, key=lambda f: (f.test.part, _FIRST.index(f.test.test), f.p_adjusted, -f.z))


def first_cure(analysis: Analysis, findings: list[Finding], alpha: float) -> Cure | None:
    named = faults(findings, alpha)
    return cure_for(analysis, named[0].test) if named else None


def word_verdict(
    analysis: Analysis, findings: list[Finding], draws: int, alpha: float
) -> list[str]:
    if not findings:
        return ["No verdict: this model leaves nothing that can be tested."]
    if FAMILIES / (draws + 1) > alpha:
        return [f"No verdict: {draws} draws cannot give a p-value of {alpha:g} or less. Use more."]
    count = f"adjusted for {len(findings)} tests" if len(findings) > 1 else "from one test"
    overall = f"p = {min(f.p_adjusted for f in findings):.2g}, {count}"
    if not (named := faults(findings, alpha)):
        if any(finding.p_value <= 1 / (draws + 1) for finding in findings):
            return [
                f"No verdict at level {alpha:g}: a test lies beyond all {draws} draws. Use more."
            ]
        return [
            f"Verdict at level {alpha:g}: no fault found ({overall}).",
            "That does not show that the model is right." + _blind_spot(analysis),
        ]
    part = named[0].test.part
    own = [f for f in named if f.test.part == part and f.test.test != "overall"] or named[:1]
    lines = [f"Verdict at level {alpha:g}: the {part} part is at fault ({overall})."]
    lines += [f"- {_describe(analysis, finding)}" for finding in own]
    lines += _advise(analysis, own)
    if named[-1].test.part != part:
        lines.append(
            "The random part is in doubt too, but a wrong mean could cause that: "
            "mend the fixed part, and diagnose again."
        )
    return lines


def _blind_spot(analysis: Analysis) -> str:
    if len(analysis.design.y) >= FEW_ROWS * analysis.factors[-1].levels:
        return ""
    return " With so few rows a unit, serial correlation and unequal variance often pass."


def _describe(analysis: Analysis, finding: Finding) -> str:
    part, test, variable, group = finding.test
    order = "the order of the rows" if variable == ROW_ORDER else f"the order of {variable}"
    fitted = "fixed part's fitted values" if part == "fixed" else "fitted values"
    text = {
        "form": f"The mean has the wrong shape in {variable}",
        "omitted": f"The mean depends on {variable}, which the model leaves out",
        "slope": f"The effect of {variable} differs between the levels of {group}",
        "serial": f"Errors are serially correlated within {group}, in {order}",
        "variance": f"The errors' variance changes with {variable}",
        "overall": f"Residuals drift with the {fitted}",
    }[test]
    return f"{text} (p = {finding.p_adjusted:.2g})."


def _advise(analysis: Analysis, named: list[Finding]) -> Iterator[str]:
    first, kinds = named[0].test, {finding.test.test for finding in named}
    if cure := cure_for(analysis, first):
        yield f"Try {cure.term}" + (f":\n    {cure.formula}" if cure.formula else ".")
    elif first.test == "form":
        yield (
            f"A looser curve in {first.variable} is unlikely to help: look in the figure for a "
            "jump or for outliers, or try an interaction."
        )
    if "omitted" in kinds:
        yield "A variable made from the response, such as its baseline, always seems needed."
    if first.test == "slope" and kinds & {"serial", "variance"}:
        yield "These faults can mimic each other: add the slope, and diagnose again."
        return
    if first.test == "serial" and cure:
        yield "A missing random intercept can cause this: add it, and diagnose again."
        return
    if "serial" in kinds:
        yield (
            "The cure is a model of correlated errors, such as AR(1), which simstudy cannot fit: "
            "see corAR1 in R's nlme, or use cluster-robust standard errors."
        )
    if "variance" in kinds:
        yield (
            f"Try {_transform(analysis)}. Otherwise the cure is a model of the variance, "
            "which simstudy cannot fit: see varIdent and varPower in R's nlme."
        )
    if first.test == "overall" and first.part == "fixed":
        yield "No one variable is to blame: try interactions, or a transform of the response."
    elif first.test == "overall":
        yield "No one cause stands out: try a transform of the response, or further random slopes."


def _transform(analysis: Analysis) -> str:
    if analysis.formula and analysis.formula.response.node.kind != "name":
        return "another transform of the response"
    has_log = (analysis.design.y + analysis.design.offset).min() > 0
    return "a transform of the response" + ", such as its log" * bool(has_log)


def _effects_without_mean(analysis: Analysis) -> list[str]:
    """The predicted effects absorb such a mean, so the residuals hardly show it."""
    names = (
        "the intercept" if name == "(Intercept)" else name
        for term in analysis.design.terms
        for name, column in zip(term.names, term.columns.T, strict=True)
        if name == "(Intercept)" or term.variables - analysis.in_fixed_part
        if not spans(analysis.design.X.values, column)
    )
    return list(dict.fromkeys(names))


def list_warnings(analysis: Analysis) -> list[str]:
    notes = describe_units(analysis.design, analysis.unit)
    notes += [
        f"{name} is random but not fixed, so its mean effect is held at zero. The tests can miss "
        "that this is wrong: add it to the fixed part, unless you mean it."
        for name in _effects_without_mean(analysis)
    ]
    if FEWEST_UNITS <= (units := analysis.factors[-1]).levels < FEW_UNITS:
        notes.append(
            f"{units.name} has few units ({units.levels}): the tests have little power, and "
            "their level is less sure."
        )
    if dropout := analysis.dropout():
        group, time, share = dropout
        notes.append(
            f"{share:.0%} of the levels of {group} end early in {time}. If such dropout depends on "
            "earlier responses, it can make a correct model seem at fault, above all in its "
            "random part."
        )
    return notes
