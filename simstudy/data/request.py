"""What a caller wants from a file."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from simstudy.data.text import clean
from simstudy.errors import SimstudyError, unknown


@dataclass(frozen=True)
class Request:
    columns: Collection[str]
    labels: Collection[str] = ()  # columns in which 01 and 1 differ
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    optional: Collection[str] = ()  # read if the file has them, even if also among `columns`
    everything: bool = False  # read all named columns, in the file's order

    def wants(self, heading: object) -> bool:
        return self.everything or clean(heading) in (*self.columns, *self.optional)

    def positions(self, headings: Sequence[object]) -> dict[str, int]:
        """The columns to read, and where they stand among a file's headings."""
        header = [clean(heading) for heading in headings]
        for name in self.columns:
            if name not in header and name not in self.optional:
                raise unknown("column", name, filter(None, header))
        wanted = header if self.everything else [*self.columns, *self.optional]
        names = [name for name in wanted if name and name in header]
        for name in names:
            if header.count(name) > 1:
                raise SimstudyError(f"two columns are named {name!r}: rename one")
        return {name: header.index(name) for name in names}
