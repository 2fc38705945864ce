"""A small builder of linear programmes whose variables and constraints come in arrays, solved by HiGHS."""

from typing import Any, NamedTuple

import highspy
import numpy as np
from highspy._core import _Highs
from numpy.typing import ArrayLike, NDArray

from simulators.arrays import Floats, Ints, sum_by

_OPTIMAL = highspy.HighsModelStatus.kOptimal


class _Columns(NamedTuple):
    """A matrix in compressed columns, as HiGHS takes it."""

    start: NDArray[np.int32]
    row: NDArray[np.int32]
    factor: Floats


class Programme:
    """Variables, constraints and terms are added in blocks, and put together when it is solved."""

    def __init__(self) -> None:
        self._variables = _Blocks(4)
        self._rows = _Blocks(2)
        self._terms = _Blocks(3)

    def variables(
        self, shape: tuple[int, ...], low: ArrayLike, high: ArrayLike, cost: ArrayLike, integer: ArrayLike = False
    ) -> Ints:
        """Add variables, and return their indices in the given shape."""
        return self._variables.numbered(shape, low, high, cost, integer)

    def constraints(self, shape: tuple[int, ...], low: ArrayLike, high: ArrayLike) -> Ints:
        return self._rows.numbered(shape, low, high)

    def add(self, constraints: Ints, variables: Ints, factor: ArrayLike) -> None:
        """Put `factor × variable` into each constraint. The three are broadcast together."""
        if constraints.size and variables.size:
            self._terms.append(np.broadcast(constraints, variables, factor).shape, constraints, variables, factor)

    def loaded(self, presolve: bool = True) -> "LoadedProgramme":
        """Hand it to a solver of its own. What is added afterwards does not reach that.

        A small programme is solved sooner without `presolve`. Of points that cost the same, it may then give another.
        """
        return LoadedProgramme(self._variables.joined(), self._rows.joined(), self._matrix(), presolve)

    def _matrix(self) -> _Columns:
        """Terms at one place are added up. SciPy's sparse arrays would spend several times as long on their checks."""
        rows, columns, factors = self._terms.joined()
        height = max(self._rows.count, 1)
        places = (columns * height + rows).astype(np.int64)
        order = places.argsort(kind="stable")
        places = places[order]
        is_first = np.ones(len(places), bool)
        is_first[1:] = places[1:] != places[:-1]
        column, row = np.divmod(places[is_first], height)
        start = np.bincount(column + 1, minlength=self._variables.count + 1).cumsum()
        totals = sum_by(is_first.cumsum() - 1, factors[order], len(row))
        return _Columns(start.astype(np.int32), row.astype(np.int32), totals)


class LoadedProgramme:
    """A programme inside HiGHS, which can be changed and solved again from where the last solve ended.

    So a result may depend on the solves before it, and one of these must not outlive the decision that it serves.
    """

    def __init__(self, variables: Floats, rows: Floats, matrix: _Columns, presolve: bool) -> None:
        self._low, self._high, cost, integer = variables
        self.first_cost: Floats = cost
        self.integers: Ints = np.flatnonzero(integer)
        self.is_proven = False
        """Whether the last search in whole numbers found the optimum, or showed that there is no point at all."""
        # `Highs` adds callbacks to this, which are slow to make and keep its memory until Python's collector runs.
        highs: Any = _Highs()
        self._highs = highs
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("presolve", "choose" if presolve else "off")
        sizes = len(cost), rows.shape[1], len(matrix.row)
        form = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0
        highs.passModel(*sizes, *form, cost, self._low, self._high, *rows, *matrix, np.zeros(len(cost), np.int32))

    def set_costs(self, variables: Ints, cost: Floats) -> None:
        self._highs.changeColsCost(variables.size, variables.ravel().astype(np.int32), cost.ravel())

    def set_totals(self, constraints: Ints, total: Floats) -> None:
        """Make these constraints equations with these right-hand sides."""
        rows = constraints.ravel().astype(np.int32)
        self._highs.changeRowsBounds(len(rows), rows, total.ravel(), total.ravel())

    def fix(self, variables: Ints, values: Floats) -> None:
        self._highs.changeColsBounds(len(variables), variables.astype(np.int32), values, values)

    def release(self, variables: Ints) -> None:
        """Give these variables their first bounds again."""
        low, high = self._low[variables], self._high[variables]
        self._highs.changeColsBounds(len(variables), variables.astype(np.int32), low, high)

    def optimum(self) -> Floats | None:
        """The best point when whole numbers may be fractions, if there is one."""
        highs = self._highs
        highs.run()
        if highs.getModelStatus() != _OPTIMAL:
            # The last basis can be too ill-conditioned to go on from.
            highs.clearSolver()
            highs.run()
        return self._point() if highs.getModelStatus() == _OPTIMAL else None

    def relaxed(self) -> Floats:
        """The `optimum` of a programme that is feasible."""
        found = self.optimum()
        return self._point() if found is None else found

    def whole(self, nodes: int, gap: float) -> Floats | None:
        """The best point in whole numbers that a search of so many nodes finds, if any, to this relative gap.

        A limit on nodes, unlike one on time, repeats.
        """
        highs = self._highs
        highs.setOptionValue("mip_max_nodes", nodes)
        highs.setOptionValue("mip_rel_gap", gap)
        # On programmes this small, that heuristic takes longer than the whole search.
        highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)
        self._set_integrality(1)
        highs.run()
        self.is_proven = highs.getModelStatus() in (_OPTIMAL, highspy.HighsModelStatus.kInfeasible)
        found = self._point() if highs.getSolution().value_valid else None
        self._set_integrality(0)
        return found

    def _point(self) -> Floats:
        return np.array(self._highs.getSolution().col_value)

    def _set_integrality(self, kind: int) -> None:
        count = len(self.integers)
        self._highs.changeColsIntegrality(count, self.integers.astype(np.int32), np.full(count, kind, np.uint8))


class _Blocks:
    """A table with a column for each item, which grows by blocks."""

    def __init__(self, fields: int) -> None:
        self._blocks = [np.zeros((fields, 0))]
        self.count = 0

    def append(self, shape: tuple[int, ...], *fields: ArrayLike) -> None:
        block = np.empty((len(fields), *shape))
        for row, values in enumerate(fields):
            block[row] = values
        self._blocks.append(block.reshape(len(fields), -1))
        self.count += self._blocks[-1].shape[1]

    def numbered(self, shape: tuple[int, ...], *fields: ArrayLike) -> Ints:
        """Append a block, and return the indices of its items."""
        if 0 in shape:
            return np.zeros(shape, np.int64)
        first = self.count
        self.append(shape, *fields)
        return np.arange(first, self.count).reshape(shape)

    def joined(self) -> Floats:
        return np.concatenate(self._blocks, axis=1)
