"""What the paper's tests say, the fixed part first, and no more than that."""

import math
from collections.abc import Iterator

from simstudy.cusum.tests import CusumResult
from simstudy.errors import Notice


def word_verdict(outcome: CusumResult, alpha: float) -> str:
    if refusal := why_no_verdict(outcome, alpha):
        return f"No verdict: {refusal.text}"
    sentences = " ".join(each.text for each in conclusions(outcome, alpha))
    return (
        f"Verdict (CvM, each test at level {alpha:g}, unadjusted): {sentences} "
        "For one verdict with a known error rate, use diagnose."
    )


def why_no_verdict(outcome: CusumResult, alpha: float) -> Notice | None:
    draws, failed = len(outcome.failed), outcome.failed.sum()
    if all(outcome.untestable):
        return Notice("untestable", "none of this model's processes can be tested.")
    if 1 / (draws + 1) > alpha:
        text = f"so few draws cannot give a p-value of {alpha:g} or less. Use more."
        return Notice("few_draws", text)
    if (1 + failed) / (draws + 1) > alpha:
        return Notice(
            "failed_refits",
            f"{failed} of {draws} refits failed, so no p-value can be {alpha:g} or less. "
            "Simplify the model, or change the scheme.",
        )
    return None


def conclusions(outcome: CusumResult, alpha: float) -> Iterator[Notice]:
    p_values = {
        process.label: p
        for process, p in zip(outcome.processes, outcome.p_values[:, 1], strict=True)
        if not math.isnan(p)
    }

    def cite(*labels: str) -> str:
        return "; ".join(f"{label}: p = {p_values[label]:.3g}" for label in labels)

    rejected = [label for label, p in p_values.items() if p <= alpha]
    suspects = [each for each in outcome.processes if each.subset and each.label in rejected]
    if "F" in rejected:
        yield Notice("F", f"The test of the fixed part rejects ({cite('F')}).")
    for process in suspects:
        names, p = " and ".join(process.subset), cite(process.label)
        yield Notice("Fs", f"The test of the fixed terms in {names} rejects ({p}).")
        if process.free_form and not outcome.has_error_model:
            yield Notice(
                "free_form",
                "Those terms fit each of their values freely, so their shape is not at fault: "
                "look for a missing interaction, unequal variances or informative dropout.",
            )
    if suspects and outcome.has_error_model:
        yield Notice(
            "any_variable",
            "With weights, sigma() or ar(), a wrong mean in one variable can make Fs reject for "
            "all, so this does not show which terms are at fault.",
        )
    scheme = outcome.scheme
    if scheme.is_generalised and rejected:
        yield Notice("or_link", "The link may be at fault, as well as the terms.")
    if scheme.trusts_covariance and set(rejected) - {"O"}:
        other = "overdispersion or a missing random effect"
        other = other if scheme.is_generalised else "a wrong covariance"
        yield Notice("or_covariance", f"That can mean a wrong mean, but also {other}.")
    if "O" in rejected:
        text = f"The test of the whole model rejects ({cite('O')}), which either part could cause."
        yield Notice("O", text)
    if not rejected:
        yield Notice(
            "no_evidence",
            f"There is no evidence against the model's form ({cite(*p_values)}). "
            "That does not show that the model is right.",
        )
