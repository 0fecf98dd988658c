"""The answers of `solve` in words, for the terminal, for warnings and for the report."""

from collections.abc import Iterator

from simstudy.errors import Notice
from simstudy.report.text.wording import show, show_percent, show_rate_and_error
from simstudy.store.search import Point, Reach, Search, Solution
from simstudy.summary.solutions import is_liberal, rate_at, telling_keys


def _answer(search: Search, solution: Solution, method: str = "", key: str = "") -> str:
    """One sentence. `method` and `key` are their printed names."""
    key, target = key or search.key, f"{show_percent(search.power)} power"
    setting = ", ".join(f"{k} = {show(v)}" for k, v in telling_keys(search, solution).items())
    who = (method or solution.method) + (setting and f" ({setting})")
    ends = " and ".join(
        f"{show_point(point)} at {key} = {show(point.value)}" for point in solution.ends
    )
    if solution.verdict == Reach.CLOSE:
        limit = solution.at_value or solution.ends[solution.rises]
        return (
            f"It is too close to tell whether {who} has {target} at the limit {key} = "
            f"{show(limit.value)}: its power is {ends}. Widen `between`."
        )
    if solution.verdict == Reach.UNREACHED:
        return f"{who} does not reach {target} between the limits: its power is {ends}."
    if solution.verdict == Reach.UNSTEADY:
        return (
            f"The power of {who} both rises and falls with {key}, so there is no one answer: "
            f"it is {ends}. Take narrower limits."
        )
    if solution.verdict == Reach.EXCEEDED:
        return f"{who} already has {target} at a limit of the search: its power is {ends}."
    return (
        f"{who} reaches {target} at {key} = {show(solution.value)} {show_limits(search, solution)}."
    )


def in_full(search: Search, solution: Solution, method: str = "", key: str = "") -> str:
    """The answer, and how the test does at that value."""
    said = [_answer(search, solution, method, key)]
    if point := solution.at_value:
        size = f", and its size is {show_point(solution.null)}" if solution.null else ""
        said.append(f"At {show(point.value)} its power is {show_point(point)}{size}.")
    if is_liberal(search, solution):
        said.append("It rejects too often, which flatters its power.")
    if point and point.failed:
        count = f"{point.failed:,} of {point.replicates:,} replicates"
        said.append(f"It gave no p-value in {count}, which count as no rejection.")
    if solution.verdict != Reach.FOUND and any(end.failed for end in solution.ends):
        said.append(
            f"At the limits it gave no p-value in {show_failed_at_ends(solution)} of the "
            "replicates, which count as no rejection."
        )
    return " ".join(said)


def show_failed_at_ends(solution: Solution) -> str:
    return " and ".join(f"{100 * end.failed_share:.3g}%" for end in solution.ends)


def doubts(search: Search) -> Iterator[Notice]:
    """What a caller must hear of, even one who reads only the values."""
    for solution in search.solutions:
        if solution.verdict != Reach.FOUND:
            yield Notice(solution.verdict.name.lower(), in_full(search, solution))
        elif is_liberal(search, solution):
            yield Notice("liberal", in_full(search, solution))


def show_point(point: Point | None, digits: int | None = None) -> str:
    return show_rate_and_error(rate_at(point), digits) if point else ""


def show_ends(search: Search, solution: Solution, below: str, above: str) -> Iterator[str]:
    low, high = map(show, search.between)
    yield below + low if solution.lower is None else show(solution.lower)
    yield above + high if solution.upper is None else show(solution.upper)


def show_limits(search: Search, solution: Solution) -> str:
    return f"[{', '.join(show_ends(search, solution, '<', '>'))}]"
