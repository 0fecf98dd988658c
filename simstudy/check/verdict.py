"""Read the p-values as section 3 of the paper does: the fixed part first, then the random part."""

import math

from simstudy.cusum.tests import Outcome


def word_verdict(outcome: Outcome, alpha: float) -> str:
    p_values = {
        process.label: p
        for process, p in zip(outcome.processes, outcome.p_values[:, 1], strict=True)
        if not math.isnan(p)
    }
    if not p_values:
        return "No verdict: none of this model's processes can be tested."
    if 1 / (len(outcome.failed) + 1) > alpha:
        return f"No verdict: so few draws cannot give a p-value of {alpha:g} or less. Use more."

    def cite(*labels: str) -> str:
        return "; ".join(f"{label}: p = {p_values[label]:.3g}" for label in labels)

    rejected = [label for label, p in p_values.items() if p <= alpha]
    subsets = [process for process in outcome.processes if process.subset]
    suspects = [process for process in subsets if process.label in rejected]
    sentences = []
    if "F" in rejected:
        sentences.append(f"There is evidence against the fixed part of the model ({cite('F')}).")
        if not subsets:
            sentences.append("Test a subset for each variable to look for the term at fault.")
    for process in suspects:
        names = " and ".join(process.subset)
        sentences.append(
            f"The evidence points to the fixed terms in {names} ({cite(process.label)})."
        )
        if process.free_form:
            sentences.append(
                "Those terms fit each of their values freely, so their shape is not at fault: "
                "look for a missing interaction, unequal variances or informative dropout."
            )
    if "O" in rejected and len(rejected) > 1:
        sentences.append(
            f"The whole model is in doubt too ({cite('O')}), which either part could cause: "
            "revise the fixed part first, then test again."
        )
    elif "O" in rejected and "F" in p_values:
        sentences.append(
            f"There is evidence against the whole model but not against its fixed part "
            f"({cite('O', 'F')}), which points to the random part: a slope may be missing."
        )
    elif "O" in rejected:
        sentences.append(
            f"There is evidence against the whole model ({cite('O')}). "
            "Without a test of F, it does not say which part is at fault."
        )
    elif not rejected:
        sentences.append(
            f"There is no evidence against the model's form ({cite(*p_values)}). "
            "That does not show that the model is right."
        )
    return f"Verdict (CvM, level {alpha:g}): " + " ".join(sentences)
