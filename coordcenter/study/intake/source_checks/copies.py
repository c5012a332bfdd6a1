"""Find the same data in two sources, as when one wave's export is sent for the next wave too.

Rows are compared by their ids and values, so their order and the files' formats do not matter.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from coordcenter.arrays import Integers
from coordcenter.errors import FormatError
from coordcenter.spec import Spec
from coordcenter.study.findings import Findings
from coordcenter.study.intake.decoding import ValueDecoder, decode, decoder_for
from coordcenter.study.intake.roster import Roster
from coordcenter.study.intake.sources import SourceTable
from coordcenter.study.spelling import keys_of

_MEASURED_SHARE = 0.9
"""Sharing this part of the rows makes a copy, since measurements do not recur by chance."""
_FEWEST_MEASURED, _FEWEST_CODED = 3, 10
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class _RowHashes:
    """This hashes each row of a source, over as many of its variables as a comparison needs."""

    def __init__(
        self, spec: Spec, table: SourceTable, ids: Integers, decoders: Mapping[str, ValueDecoder]
    ) -> None:
        self.table, self._decoders = table, decoders
        self._rows = np.flatnonzero(table.people >= 0)
        by_name = {c.variable: c for c in spec.columns.values()} | spec.columns
        self.columns = {
            name: column
            for name, column in by_name.items()
            if name.lower() in table.names and not column.derived
        }
        self.keys = ids[table.people[self._rows]]
        if table.waves is not None:
            self.keys = self.keys * _MIXER + table.waves[self._rows].astype(np.uint64)
        self._hashes: dict[tuple[str, bool], Integers] = {}

    def __len__(self) -> int:
        return len(self._rows)

    def hashed(self, name: str, recoded: bool) -> Integers:
        if (name, recoded) not in self._hashes:
            file_column, column = self.table.names[name.lower()], self.columns[name]
            base = self._decoders[column.variable]
            decoder = decoder_for(self.table, file_column, column, base) if recoded else base
            values = decode(self.table, file_column, self._rows, decoder).values
            if values.dtype != object:
                # One file may be in single precision, and NaN has many spellings.
                with np.errstate(over="ignore"):
                    values = np.fmax(values + 0.0, -np.inf).astype(np.float32)
            self._hashes[name, recoded] = pd.util.hash_array(values)
        return self._hashes[name, recoded]


def report_copies(
    spec: Spec,
    deliveries: list[SourceTable],
    roster: Roster,
    decoders: Mapping[str, ValueDecoder],
    findings: Findings,
) -> None:
    if len(deliveries) < 2 or findings.severity("source_copied") == "off":
        return
    ids = roster.ids
    if ids.dtype == object:
        ids = keys_of(pd.Series(ids, dtype="str")).to_numpy(object)
    ids, by_columns = pd.util.hash_array(ids), dict[object, list[_RowHashes]]()
    for delivery in deliveries:
        rows = _RowHashes(spec, delivery, ids, decoders)
        # Two sources may rename one file's columns in different ways.
        for columns in (tuple(rows.columns), frozenset(delivery.table.data.columns)):
            by_columns.setdefault(columns, []).append(rows)
    reported: set[int] = set()
    for pair in dict.fromkeys(p for group in by_columns.values() for p in _sharing_rows(group)):
        if {one.table.position for one in pair} <= reported:
            continue
        recodes = [one.table.source.recode for one in pair]
        # Another site's file is in that site's codes, which this source's recoding would garble.
        ways = (True, False) if recodes[0] != recodes[1] else (True,)
        if count := max(_count_copied(spec, *pair, recoded) for recoded in ways):
            for one, other in (pair, pair[::-1]):
                if one.table.position not in reported:
                    _report(one, other.table, count, findings)
            reported |= {one.table.position for one in pair}


def _sharing_rows(sources: list[_RowHashes]) -> Iterator[tuple[_RowHashes, _RowHashes]]:
    """Yield the pairs that may have some row in common, since no others can be copies."""
    places = np.repeat(np.arange(len(sources)), [len(one) for one in sources])
    keys, first_source = np.concatenate([one.keys for one in sources]), sources[0]
    # If each site counts its ids from one, only the values tell the pairs apart.
    if all(one.table.source.recode == first_source.table.source.recode for one in sources):
        for name in (n for n in first_source.columns if all(n in one.columns for one in sources)):
            if len(keys) - len(pd.unique(keys)) < len(sources):
                break
            with suppress(FormatError):
                keys = keys * _MIXER + np.concatenate([one.hashed(name, True) for one in sources])
    recurs = pd.Series(keys).duplicated(keep=False).to_numpy()
    places, keys = places[recurs], keys[recurs]
    for first in np.unique(places):
        later = places > first
        for second in np.unique(places[later][np.isin(keys[later], keys[places == first])]):
            yield sources[first], sources[second]


def _count_copied(spec: Spec, one: _RowHashes, other: _RowHashes, recoded: bool) -> int:
    """Return how many rows two sources share, or 0 if chance could explain that many."""
    one, other = sorted((one, other), key=len)
    least, hashes = max(_FEWEST_MEASURED, _MEASURED_SHARE * len(one)), (one.keys, other.keys)
    shared, varying, measured = _overlap(*hashes), False, False
    for name, column in one.columns.items():
        if shared < least:
            return 0
        if name not in other.columns:
            continue
        try:
            values = one.hashed(name, recoded), other.hashed(name, recoded)
        except FormatError:
            return 0
        hashes = (hashes[0] * _MIXER + values[0], hashes[1] * _MIXER + values[1])
        shared = _overlap(*hashes)
        distinct = len(pd.unique(values[0]))
        if distinct > 1 and not spec.variables[column.variable].fixed:
            varying = True
            measured |= distinct >= min(_FEWEST_CODED, len(one)) and not column.categorical
    whole = shared == len(one) >= max(_FEWEST_CODED, _MEASURED_SHARE * len(other))
    return shared if shared >= least and (measured or (varying and whole)) else 0


def _overlap(these: Integers, those: Integers) -> int:
    those = np.sort(those)
    return int(np.count_nonzero(those.take(np.searchsorted(those, these), mode="clip") == these))


def _report(copy: _RowHashes, other: SourceTable, count: int, findings: Findings) -> None:
    site = copy.table.source.site
    twin = other.file if other.source.site == site else "a file of another site"
    rows = f"All {count:,}" if count == len(copy) else f"{count:,} of its {len(copy):,}"
    message = f"{rows} rows have the same ids and values as rows of {twin}."
    findings.add("source_copied", message, site=site, file=copy.table.file)
