"""Describe the study table's columns, and bind expressions to them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from coordcenter.errors import SpecError, did_you_mean
from coordcenter.spec.fields import CATEGORICAL, as_code
from coordcenter.spec.grammar.expressions import (
    COMPARISONS,
    WAVE_SHIFTS,
    Call,
    Expression,
    Name,
    Number,
    Text,
    days_since_1970,
    names_in,
)

SITE = "site"
WAVE = "wave"
NO_WAVE = Call("previous", ())
"""This is the inapplicable value before the first wave or after the last."""
_OVER_WAVES = ("total", "mean", "min", "max")


@dataclass(frozen=True)
class Column:
    """A column is a variable, at one wave if it has waves. Its expressions name columns."""

    name: str
    variable: str
    wave: str | None
    type: str
    label: str | None = None
    levels: Mapping[int, str] | None = None
    """The spec declares these labels, held by rising code."""
    minimum: float | None = None
    maximum: float | None = None
    when: Expression | None = None
    absent: Expression | None = None
    """This holds for people who are dead, or not eligible, at the column's wave."""
    derived: Expression | None = None
    censored: bool = False
    per: str | None = None
    """Everyone who has the same code in this column has the same value."""
    asked: Expression | None = None
    of_everyone: bool = False
    """A value depends on everyone's inputs, as a weight does, so `derived` only names them."""

    @property
    def categorical(self) -> bool:
        return self.type in CATEGORICAL

    @property
    def range(self) -> tuple[float, float]:
        return (
            -math.inf if self.minimum is None else self.minimum,
            math.inf if self.maximum is None else self.maximum,
        )

    @property
    def gated(self) -> bool:
        return self.when is not None or self.absent is not None

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """Name the columns that its gate and value read."""
        parts = (self.when, self.absent, self.derived)
        return tuple(dict.fromkeys(name for part in parts for name in names_in(part)))


class Total(NamedTuple):
    level: str
    condition: Expression
    total: float


class Margin(NamedTuple):
    column: str
    totals: tuple[Total, ...]


@dataclass(frozen=True)
class BoundWeight:
    """This is one column of a weight that the spec makes. Its expressions name columns."""

    name: str
    wave: str | None
    base: str | None
    responded: Expression | None
    out_of_scope: Expression | None
    """This holds for people who are dead, or not eligible, at a wave that the weight concerns."""
    predictors: tuple[str, ...]
    margins: tuple[Margin, ...]
    trim: float | None
    replicates: tuple[str, str, str] | None = None
    """A replicate names the full weight, the sampling weight, and the replicate of that."""

    @property
    def inputs(self) -> tuple[str, ...]:
        names = (self.base, *names_in(self.responded), *names_in(self.out_of_scope))
        names += (*self.predictors, *(m.column for m in self.margins), *(self.replicates or ()))
        return tuple(dict.fromkeys(filter(None, names)))


@dataclass
class Scope:
    """A scope holds the names that an expression may use."""

    waves: tuple[str, ...]
    has_sites: bool
    sites: tuple[str, ...] | None
    """This is None where only the data can tell."""
    file_levels: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    """The files give these variables' labels. Until they are read, a label's code is unknown."""
    columns: dict[str, Column] = field(default_factory=dict)
    by_wave: dict[str, tuple[str, ...]] = field(default_factory=dict)
    died_by: dict[str | None, Expression] = field(default_factory=dict)
    eligible: dict[str | None, Expression] = field(default_factory=dict)
    responded: dict[str | None, Expression] = field(default_factory=dict)
    """These three hold a condition for each wave, or for None in a study without waves."""
    weights: dict[str, BoundWeight] = field(default_factory=dict)

    def add(self, column: Column) -> None:
        self.columns[column.name] = column
        if column.wave:
            self.by_wave[column.variable] = (*self.by_wave.get(column.variable, ()), column.wave)

    def expand(self, name: str) -> tuple[str, ...]:
        """Return the columns that a variable's or column's name stands for."""
        if name in self.by_wave:
            return tuple(f"{name}_{wave}" for wave in self.by_wave[name])
        if name in self.columns or (name == SITE and self.has_sites):
            return (name,)
        if name == SITE:
            raise SpecError("This study has no sites, so 'site' cannot be used.")
        advice = did_you_mean(name, [*self.by_wave, *self.columns])
        raise SpecError(f"'{name}' is not a variable of this study.{advice}")

    def nearest_column(self, name: str, wave: str | None) -> str:
        """Return a variable's last column up to a wave, or else its first."""
        asked = self.by_wave.get(name, ())
        so_far = self.waves[: self.waves.index(wave) + 1] if wave else ()
        return self.expand(name)[max(0, sum(each in so_far for each in asked) - 1)]

    def wave_value(self, wave: str) -> float:
        """Return a wave's name if all the names are numbers, else its place from 1."""
        return float(wave if all(map(str.isdigit, self.waves)) else self.waves.index(wave) + 1)

    def waves_of(self, *nodes: Expression) -> tuple[str, ...] | None:
        """Return the waves at which all the nodes have a value, or None if they need no wave."""
        common = None
        for node in nodes:
            waves = None
            if isinstance(node, Name):
                waves = self.waves if self._is_wave(node) else self.by_wave.get(node.name)
            elif isinstance(node, Call) and node.op in WAVE_SHIFTS:
                shifted = (wave for wave in self.waves if self._shifted(node, wave))
                waves = None if self.waves_of(*node.args) is None else tuple(shifted)
            elif isinstance(node, Call) and not self._spans_waves(node):
                waves = self.waves_of(*node.args)
            if waves is not None:
                common = (
                    waves if common is None else tuple(wave for wave in common if wave in waves)
                )
        return common

    def bind(self, node: Expression, wave: str | None = None) -> Expression:
        """Turn variables into the columns of one wave and labels into codes, checking types."""
        if self._is_wave(node) and wave:
            return Number(self.wave_value(wave))
        if isinstance(node, Name):
            return self._column_at(node.name, wave)
        if not isinstance(node, Call):
            return node
        if node.op in WAVE_SHIFTS:
            if wave is None or self.waves_of(*node.args) is None:
                raise SpecError(
                    f"'{node}' needs a variable with waves, and a result for each wave."
                )
            other = self._shifted(node, wave)
            return self.bind(node.args[0], other) if other else NO_WAVE
        if self._spans_waves(node):
            arguments = [Name(name) for name in self.expand(str(node.args[0]))]
            return self._checked(Call(node.op, tuple(arguments)))
        operands = list(node.args)
        subjects = filter(None, (self._subject(arg, wave) for arg in operands))
        if node.op in (*COMPARISONS, "in") and (subject := next(subjects, None)):
            operands = [self._literal(arg, *subject) for arg in operands]
        return self._checked(Call(node.op, tuple(self.bind(arg, wave) for arg in operands)))

    def bind_number(self, node: Expression, wave: str | None = None) -> Expression:
        """Bind a condition or a calculation, which text cannot be."""
        bound = self.bind(node, wave)
        if self.is_text(bound):
            raise SpecError(f'{node} is text. Compare it with something, as in {SITE} == "North".')
        return bound

    def is_text(self, node: Expression) -> bool:
        if isinstance(node, Name):
            return node.name == SITE or self.columns[node.name].type == "text"
        return isinstance(node, Text)

    def _shifted(self, node: Call, wave: str) -> str | None:
        """Return the nearest earlier or later wave at which the argument has a value."""
        asked, step = self.waves_of(*node.args) or self.waves, WAVE_SHIFTS[node.op]
        beyond = self.waves[self.waves.index(wave) :: step][1:]
        return next((other for other in beyond if other in asked), None)

    def _subject(self, node: Expression, wave: str | None) -> tuple[Name, str | None] | None:
        """Return the variable and wave of a comparison's side, if it is only a name."""
        if isinstance(node, Call) and node.op in WAVE_SHIFTS and wave:
            other = self._shifted(node, wave)
            return self._subject(node.args[0], other) if other else None
        return (node, wave) if isinstance(node, Name) else None

    def _is_wave(self, node: Expression) -> bool:
        return node == Name(WAVE) and bool(self.waves)

    def _spans_waves(self, node: Call) -> bool:
        only = node.args[0] if len(node.args) == 1 else None
        return node.op in _OVER_WAVES and isinstance(only, Name) and only.name in self.by_wave

    def _column_at(self, name: str, wave: str | None) -> Name:
        if self._is_wave(Name(name)):
            raise SpecError("'wave' has a value only where there is a result for each wave.")
        columns = self.expand(name)
        if name not in self.by_wave:
            return Name(name)
        if wave in self.by_wave[name]:
            return Name(f"{name}_{wave}")
        problem = f"is not asked at wave {wave}" if wave else "has a value at each wave"
        raise SpecError(f"'{name}' {problem}. Name one of {', '.join(columns)}, or total({name}).")

    def _literal(self, node: Expression, subject: Name, wave: str | None) -> Expression:
        if not isinstance(node, Number | Text):
            return node
        text = node.value if isinstance(node, Text) else str(node)
        if self._is_wave(subject):
            if isinstance(node, Number):
                return node
            return Number(self.wave_value(_one_of(text, self.waves, "a wave")))
        name = self._column_at(subject.name, wave).name
        if name == SITE:
            return Text(_one_of(text, self.sites, "a site") if self.sites else text)
        column = self.columns[name]
        if column.type == "text":
            return Text(text)
        if isinstance(node, Text) and column.type == "date":
            return Number(days_since_1970(text))
        if isinstance(node, Text) and column.categorical:
            levels = column.levels or self.file_levels.get(column.variable)
            if levels is None and not column.derived:
                return Number(math.nan)
            if levels:
                labels = list(levels.values())
                label = _one_of(text, tuple(labels), f"a label of '{column.variable}'")
                return Number(float(list(levels)[labels.index(label)]))
        return node

    def _checked(self, node: Call) -> Call:
        if NO_WAVE in node.args and node.op in (*COMPARISONS, "in"):
            return NO_WAVE
        text = [self.is_text(argument) for argument in node.args]
        if any(text) and not (all(text) and node.op in ("==", "!=", "in", "missing")):
            raise SpecError(f"In '{node}': text can only be compared with text, by ==, != or in.")
        return node


def _one_of(text: str, choices: tuple[str, ...], what: str) -> str:
    if text in choices:
        return text
    matches = [choice for choice in choices if as_code(choice.lower()) == as_code(text.lower())]
    if len(matches) != 1:
        advice = did_you_mean(text, choices) or f" There are {', '.join(choices)}."
        raise SpecError(f"'{text}' is not {what}.{advice}")
    return matches[0]
