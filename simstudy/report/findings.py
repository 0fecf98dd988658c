"""Findings in words: a short table with a row for each, and a sentence for one of them."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from textwrap import shorten

from simstudy.report.context import Context
from simstudy.report.document import Block, Paragraph, Table, TableColumn, TableRow, label_column
from simstudy.report.text.wording import (
    listed,
    show_difference,
    show_measure,
    show_share,
    show_span,
)
from simstudy.store.rows import Quantity
from simstudy.summary.estimates import Estimator
from simstudy.summary.findings import Finding, Topic, VerdictKind
from simstudy.summary.measures import Measure

MOST_SENTENCES = 2
LONGEST_MESSAGE = 400
WARNED = "‡"

_RANKED = {
    VerdictKind.ALONE: "",
    VerdictKind.UNDECIDED: "no clear winner",
    VerdictKind.BEHIND: "behind {rivals}",
    VerdictKind.REVERSES: "order reverses with {rivals}",
    VerdictKind.UNFIT: "not ranked: size or coverage fails",
}
VERDICTS = {
    Topic.SIZE: {
        VerdictKind.HELD: "holds its level",
        VerdictKind.LIBERAL: "rejects too often",
        VerdictKind.CONSERVATIVE: "conservative",
    },
    Topic.COVERAGE: {
        VerdictKind.HELD: "holds its coverage",
        VerdictKind.LIBERAL: "falls short",
        VerdictKind.CONSERVATIVE: "conservative",
    },
    Topic.BIAS: {
        VerdictKind.HELD: "no bias detected",
        VerdictKind.BIASED: "biased",
        VerdictKind.FAILING: "too many failures to say",
    },
    Topic.POWER: _RANKED | {VerdictKind.AHEAD: "most power"},
    Topic.RATE: _RANKED | {VerdictKind.AHEAD: "rejects most often"},
    Topic.RMSE: _RANKED
    | {VerdictKind.AHEAD: "most precise", VerdictKind.UNFIT: "not ranked: biased"},
    Topic.DIFFERENCE: {
        VerdictKind.AHEAD: "higher",
        VerdictKind.BEHIND: "lower",
        VerdictKind.REVERSES: "order reverses",
        VerdictKind.UNDECIDED: "no overall difference detected",
    },
}
_OF_ANY_TOPIC = {VerdictKind.TOO_FEW: "too few replicates"}
# The findings that get a sentence, the gravest first.
_SENTENCES = {
    (
        Topic.SIZE,
        VerdictKind.LIBERAL,
    ): "{test} rejects too often{within}: its size is {number}{where}.",
    (
        Topic.SIZE,
        VerdictKind.CONSERVATIVE,
    ): "{test} is conservative{within}: its size is {number}{where}.",
    (Topic.BIAS, VerdictKind.BIASED): "{name} is biased for {of}{within}: by {number}{where}.",
    (Topic.COVERAGE, VerdictKind.LIBERAL): (
        "The {level}intervals of {name} for {of} fall short{within}: they cover {number}{where}."
    ),
    (Topic.POWER, VerdictKind.AHEAD): "{name} has the most power{among}{within}{over}.",
    (Topic.RATE, VerdictKind.AHEAD): "{name} rejects most often{among}{within}{over}.",
    (Topic.RMSE, VerdictKind.AHEAD): "{name} is the most precise for {of}{peers}{within}{over}.",
    (Topic.DIFFERENCE, VerdictKind.AHEAD): (
        "{test} has a higher {kind} than {second}{within}: the difference is {number}{where}."
    ),
    (Topic.DIFFERENCE, VerdictKind.BEHIND): (
        "{test} has a lower {kind} than {second}{within}: the difference is {number}{where}."
    ),
}
_ALL_HELD = {
    Topic.SIZE: "No size differs from α by more than chance allows.",
    Topic.BIAS: "No bias is larger than chance allows.",
    Topic.COVERAGE: "No coverage differs from its claim by more than chance allows.",
}
_NOTES = {
    Topic.POWER: "Power is not adjusted for size.",
    Topic.RATE: "No null hypothesis is stated for these cells.",
    Topic.DIFFERENCE: "The differences are not adjusted for size.",
}


def findings_blocks(
    context: Context, findings: Sequence[Finding], name: str, caption: str
) -> Iterator[Block]:
    """The findings must have one topic."""
    if not findings:
        return
    if said := sentences(context, findings):
        yield Paragraph(said)
    worded = [_Worded(context, each) for each in findings]
    entries, rows = [each.entries() for each in worded], []
    for place, each in enumerate(worded):
        is_new = each.part != worded[place - 1].part
        rows.append(TableRow(list(entries[place].values()), None, each.methods, is_new))

    note = _NOTES.get(findings[0].topic, "")
    if warnings := dict.fromkeys(text for each in findings for text in each.warnings):
        quoted = (f"“{shorten(text, LONGEST_MESSAGE)}”" for text in warnings)
        note += f" {WARNED} The method warned in those cells: {listed(quoted, 5)}."
    table = Table(name, caption, list(entries[0]), rows, note.strip(), folded=False)
    yield table.without_constant_columns()


def sentences(context: Context, findings: Sequence[Finding]) -> str:
    """One that came with a warning gets none, since it is not to be read without that warning."""
    if findings and all(each.verdict == VerdictKind.HELD for each in findings):
        return _ALL_HELD[findings[0].topic]
    told = [f for f in findings if (f.topic, f.verdict) in _SENTENCES and not f.warnings]
    told.sort(key=lambda f: (f.verdict == VerdictKind.CONSERVATIVE, -_share_flagged(f)))
    said = [_Worded(context, each).sentence() for each in told[:MOST_SENTENCES]]
    return " ".join([*said, "The tables have more."] if told[MOST_SENTENCES:] else said)


def _share_flagged(finding: Finding) -> float:
    return len(finding.flagged) / len(finding.values)


class _Worded:
    """One finding. Its row and its sentence are made of the same pieces."""

    def __init__(self, context: Context, finding: Finding) -> None:
        self._finding, self._digits, self._names = finding, context.digits, context.names
        study, names, subject = context.study, context.names, finding.subject
        self._subjects = subjects = subject if finding.topic == Topic.DIFFERENCE else (subject,)
        self.methods = tuple(method for method, *_ in subjects)
        if isinstance(subject, Estimator):
            self._of, self._kind = names.estimand(subject.estimand), ""
        else:
            estimand, _, tested = study.question(subjects[0])
            self._of = names.estimand(estimand) if estimand else tested or ""
            self._kind = study.kind(next(iter(finding.values)), subjects[0]) if subjects[1:] else ""
        self._level = names.level(subject.method) if finding.topic == Topic.COVERAGE else ""
        is_ranked = finding.topic in (Topic.POWER, Topic.RATE, Topic.RMSE)
        cells = finding.group.cells if is_ranked else list(finding.values)
        is_partial = len(cells) < len(finding.group.cells)
        self._over = names.place(cells, finding.group) if is_ranked or is_partial else ""
        self._is_divided = finding.topic == Topic.RMSE and (
            len(study.peers(finding.group.cells, subject.estimand)) > 1
        )
        self.part = finding.group, self._of, self._kind  # a table has a line between parts

    def _name_of(self, subject: Quantity | Estimator) -> str:
        if isinstance(subject, Estimator):
            return self._names.method(subject.method)
        return self._names.among_peers(subject)

    def _number(self, measure: Measure) -> str:
        if self._finding.topic == Topic.DIFFERENCE:
            return show_difference(*measure, self._digits)
        is_rate = self._finding.topic not in (Topic.BIAS, Topic.RMSE)
        return (show_share if is_rate else show_measure)(measure, self._digits)

    def entries(self) -> dict[TableColumn, str]:
        """Those that are blank in every row will be left out."""
        found, text = self._finding, partial(TableColumn, is_text=True)
        verdict = (VERDICTS[found.topic] | _OF_ANY_TOPIC)[found.verdict]
        if found.rivals:
            verdict = verdict.format(rivals=listed(map(self._name_of, found.rivals), 2))
        is_estimator, count = isinstance(found.subject, Estimator), len(found.values)
        has_place = bool(found.place) and count > 1
        name = " − ".join(map(self._name_of, self._subjects))
        flagged = f"{len(found.flagged):,} of {count:,} cells" if found.flagged else "pooled cells"
        return {
            label_column("scenario"): self._names.part(found.group),
            label_column("rate"): self._kind,
            text("estimand" if is_estimator else "test of", is_label=True): self._of,
            text("cells", is_label=True): self._over,
            text("method" if is_estimator else "test", is_label=True): name,
            TableColumn("level"): self._level,
            TableColumn(found.topic): show_span(found.values.values(), self._number),
            text("verdict"): f"{verdict} {WARNED}" if found.warnings else verdict,
            text("significant in"): flagged if has_place else "",
            text("evidence"): self._number(found.number) + self._where() if has_place else "",
            TableColumn("relative bias"): self._relative_bias(),
            TableColumn("detection limit"): self._unnoticed(),
        }

    def _relative_bias(self) -> str:
        found = self._finding
        if found.topic != Topic.BIAS or len(found.place) != 1:
            return ""
        share = found.place[0].estimators[found.subject].value("relative_bias")
        if math.isnan(share):
            return ""
        return f"{share:,.0%}" if abs(share) >= 0.1 else f"{100 * share:.2g}%"

    def _unnoticed(self) -> str:
        value = self._finding.unnoticed
        if math.isnan(value):
            return ""
        digits = f"{float(f'{value:.2g}'):g}"  # 190, and not 1.9e+02
        return f"±{digits}" if self._finding.topic == Topic.BIAS else digits

    def _where(self) -> str:
        """Words to follow the finding's number."""
        found = self._finding
        if not found.place or not (place := self._names.place(found.place, found.group)):
            return ""
        if len(found.place) > 1:
            return f" on average in {place}"
        return f" in {place}" if len(found.group.scenarios) > 1 else f" with {place}"

    def sentence(self) -> str:
        found = self._finding
        names = list(map(self._name_of, self._subjects))
        tests = [f"{each} (testing {self._of})" if self._of else each for each in names]
        return _SENTENCES[found.topic, found.verdict].format(
            name=names[0],
            test=tests[0],
            second=tests[-1],
            of=self._of,
            level=self._level and f"{self._level} ",
            kind=self._kind,
            among=self._of and f" of the tests of {self._of}",
            peers=" among the methods with its true value" if self._is_divided else "",
            within=self._names.within(found.group),
            over=self._over and f" ({self._over})",
            number=self._number(found.number) if found.place else "",
            where=self._where(),
        )
