"""Formulas of one point in time with their exact derivatives, evaluated at many points at once."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import casadi as ca
import numpy as np

from workbench.model.formulas.arithmetic import stacked
from workbench.model.formulas.functions import SYMBOLIC_LOCK
from workbench.ode.formulas.program import program_of
from workbench.ode.formulas.tape import Tape

_MANY = 64  # points, from which NumPy is quicker than CasADi's interpreter
_LONG = 300  # operations, from which finding repeats takes less time than differentiating them


@lru_cache(maxsize=256)
def _mapped(function: ca.Function, count: int) -> ca.Function:
    return function if count == 1 else function.map(count)


class _Interpreted:
    def __init__(
        self,
        function: ca.Function,
        count: int,
        inputs: Sequence[np.ndarray],
        outputs: Sequence[np.ndarray],
    ) -> None:
        self._buffer: Any  # its type stubs differ from its methods
        self._buffer, self._run = _mapped(function, count).buffer()
        inputs = [*inputs[:-1], inputs[-1][None].repeat(count, axis=0)]
        # CasADi wants C order. The buffer holds bare pointers, so the arrays must stay alive.
        self._inputs = [(array, np.ascontiguousarray(array)) for array in inputs]
        self._outputs = [(array, np.ascontiguousarray(array)) for array in outputs]
        for index, (_, own) in enumerate(self._inputs):
            self._buffer.set_arg(index, own.reshape(-1).data)
        for index, (_, own) in enumerate(self._outputs):
            self._buffer.set_res(index, own.reshape(-1).data)

    def run(self) -> None:
        for array, own in self._inputs:
            if own is not array:
                own[...] = array
        self._run()
        for array, own in self._outputs:
            if own is not array:
                array[...] = own

    finish = run


def bound(
    function: ca.Function,
    count: int,
    inputs: Sequence[np.ndarray],
    outputs: Sequence[np.ndarray],
    late_outputs: int = 0,
) -> Tape | _Interpreted:
    """A function of `count` points, tied to arrays that `run` reads and writes.

    The last input is common to all points, and is read only now. Late outputs wait for `finish`.
    """
    with SYMBOLIC_LOCK:
        if count >= _MANY and (program := program_of(function, late_outputs)):
            return Tape(program, count, inputs, outputs)
        return _Interpreted(function, count, inputs, outputs)


def tabulate(
    function: ca.Function, z: np.ndarray, tau: np.ndarray, constants: np.ndarray
) -> list[np.ndarray]:
    """The outputs of function(z, τ, constants), with one row for each row of z."""
    order: Any = "F" if len(z) >= _MANY else "C"
    inputs = [np.asarray(array, float, order) for array in (z, tau, constants)]
    outputs = [np.empty((len(z), size), order=order) for size in _output_sizes(function)]
    if len(z):
        bound(function, len(z), inputs, outputs).run()
    return outputs


@lru_cache(maxsize=256)
def _output_sizes(function: ca.Function) -> list[int]:
    return [function.nnz_out(index) for index in range(function.n_out())]


class Block:
    """A cost, equalities and inequalities g ≥ 0 as functions of unknowns z, τ and constants.

    Its rows are numbered in that order. `rows` and `columns` locate the Jacobian's entries.
    """

    def __init__(self, inputs: Sequence[ca.SX], groups: Sequence[ca.SX]) -> None:
        """`groups` holds the three columns of formulas, and `inputs` the three of symbols."""
        self.inputs = list(inputs)
        z = inputs[0]
        self.size = z.numel()
        self.counts = [group.numel() for group in groups]
        self.equalities = slice(1, 1 + self.counts[1])
        self.inequalities = slice(1 + self.counts[1], sum(self.counts))
        outputs = stacked(*groups)
        self._outputs = outputs if outputs.is_dense() else ca.densify(outputs)
        self._multipliers = ca.SX.sym("multipliers", sum(self.counts))
        self.values = ca.Function("values", self.inputs, [self._outputs])
        if self.values.n_instructions() > _LONG:
            self._outputs = ca.cse(self._outputs)
            self.values = ca.Function("values", self.inputs, [self._outputs])
        self._pattern = self.values.jac_sparsity(0, 0)
        columns, rows = self._pattern.T.get_triplet()
        self.rows, self.columns = np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)

    # The derivatives come on demand, since a solution can be read and plotted without them.

    @cached_property
    def _transposed(self) -> ca.SX:
        with SYMBOLIC_LOCK:
            jacobian = ca.jacobian(self._outputs, self.inputs[0])
            fits = jacobian.sparsity().is_equal(self._pattern)
            return (jacobian if fits else ca.project(jacobian, self._pattern)).T

    @cached_property
    def linearization(self) -> ca.Function:
        with SYMBOLIC_LOCK:
            return ca.Function("linearization", self.inputs, [self._outputs, self._transposed])

    @cached_property
    def _second_order(self) -> tuple[ca.Function, tuple[np.ndarray, np.ndarray], ca.SX]:
        with SYMBOLIC_LOCK:
            (z, tau, constants), multipliers = self.inputs, self._multipliers
            stiffness = ca.SX.sym("stiffness", self.counts[2])
            if self._transposed.is_constant():
                curvature = ca.SX(self.size, self.size)
            else:  # without CasADi's colouring for symmetry, one triangle takes fewer operations
                curvature = ca.jacobian(ca.gradient(ca.dot(multipliers, self._outputs), z), z).T
            own = curvature
            if self.counts[2]:
                normals = self._transposed[:, self.inequalities]
                curvature = curvature + normals @ ca.diag(stiffness) @ normals.T
            hessian = ca.triu(curvature)
            rows, columns = (np.array(side, np.intp) for side in hessian.sparsity().get_triplet())
            # One function, because the Hessian needs most of what the Jacobian has computed.
            expansion = [self._outputs, self._transposed, hessian]
            arguments = [z, tau, multipliers, stiffness, constants]
            return ca.Function("expansion", arguments, expansion), (rows, columns), own

    @property
    def expansion(self) -> ca.Function:
        """The rows, the Jacobian's entries, and the Hessian's at `hessian_entries`."""
        return self._second_order[0]

    @property
    def hessian_entries(self) -> tuple[np.ndarray, np.ndarray]:
        return self._second_order[1]

    @cached_property
    def curved(self) -> np.ndarray:
        """The pairs of z that enter the formulas' own curvature."""
        curved = np.zeros((self.size, self.size), dtype=bool)
        curved[self._second_order[2].sparsity().get_triplet()] = True
        return curved

    def is_quadratic(self, group: slice) -> bool:
        """Whether the cost is at most quadratic in this part of z, and every other row linear."""
        with SYMBOLIC_LOCK:
            varying = stacked(self.inputs[0][group], self._multipliers[1:])
            return not ca.depends_on(self._second_order[2][group, group], varying)

    @cached_property
    def depends(self) -> np.ndarray:
        """Whether row i depends on unknown j."""
        pattern = np.zeros((sum(self.counts), self.size), dtype=bool)
        pattern[self.rows, self.columns] = True
        return pattern

    @cached_property
    def sum_by_constants(self) -> ca.Function:
        """Derivatives by the constants of the rows' sum, weighted by multipliers that follow z."""
        with SYMBOLIC_LOCK:
            total = ca.dot(self._multipliers, self._outputs)
            return self._of_multipliers("sum", ca.gradient(total, self.inputs[2]))

    @cached_property
    def by_constants(self) -> ca.Function:
        """Derivatives by the constants: of the rows, and of the multipliers' sum's gradient."""
        with SYMBOLIC_LOCK:
            both = stacked(self._outputs, self._transposed @ self._multipliers)
            return self._of_multipliers("by_constants", ca.jacobian(both, self.inputs[2]).T)

    def _of_multipliers(self, name: str, result: ca.SX) -> ca.Function:
        z, tau, constants = self.inputs
        inputs = [stacked(z, self._multipliers), tau, constants]
        return ca.Function(name, inputs, [ca.densify(result)])

    def linearize(
        self, z: np.ndarray, tau: np.ndarray, constants: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """All rows, and the Jacobian's entries, at each row of z."""
        values, slopes = tabulate(self.linearization, z, tau, constants)
        return values, slopes

    def linearize_many(
        self, z: np.ndarray, tau: np.ndarray, constants: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The same by the first part of `expansion`, whose program a solver has made already."""
        unused = (np.zeros((len(z), n), order="F") for n in (sum(self.counts), self.counts[2]))
        outputs = [np.empty((len(z), size), order="F") for size in _output_sizes(self.expansion)]
        bound(self.expansion, len(z), [z, tau, *unused, constants], outputs, late_outputs=1).run()
        return outputs[0], outputs[1]
