"""The AC power flow, in complex voltages and currents. It shares no equation with the optimisation model."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridlane_dso.feeder import Bools, Complexes, Dispatch, Feeder, Flow, Ints
from gridlane_shared.errors import SolverError
from gridlane_shared.wire import Floats

TOLERANCE_PU = 1e-12  # on the last change of any voltage
MAX_SWEEPS = 500
PLAIN_SWEEPS = 20
DAMPING = 2 / 3
LEAP_EVERY = 16  # sweeps between Aitken extrapolations
HELD_TOLERANCE_PU = 1e-10  # of Newton's last step, in a feeder with PV buses
HELD_STEPS = 30
LONGEST_STEP_PU = 0.5
DROOP_PU_PER_MVAR = 1e-12  # in the Jacobian only: shares the duty between PV buses that a switch joins
HALVINGS = 16  # of the search for the share of an impossible load that can be served


class PowerFlow:
    """Kirchhoff's laws are linear in voltages and branch currents, and are factorised once.

    Each sweep turns the loads into currents at the last voltages and solves them again. No impedance is ever
    inverted, so a closed switch needs no special care.
    """

    def __init__(self, feeder: Feeder) -> None:
        self.feeder = feeder
        size, bus = feeder.size, np.arange(feeder.size)
        fed = np.array(feeder.fed, dtype=np.intp)
        parent, ratio, ones = feeder.parent[fed], feeder.ratio[fed], np.ones(size)
        entries = [
            (bus, bus, ones),  # V − ratio·V_parent + z·I = 0, or V = the substation's voltage
            (fed, parent, -ratio),
            (bus, size + bus, feeder.impedance),
            (size + bus, size + bus, ones),  # I − Σ ratio·I_child − y·V = the load's current
            (size + parent, size + fed, -ratio),
            (size + bus, bus, -feeder.admittance),
        ]
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        self._kirchhoff = sparse.csr_array((values, (rows, columns)))
        try:
            self._laws = splu(self._kirchhoff.tocsc())
        except RuntimeError as error:
            raise SolverError("The feeder's shunts resonate with its lines: check their units.") from error

    def solve(self, dispatch: Dispatch, hold_voltages: bool = False) -> tuple[Dispatch, Flow]:
        """The network's state under a dispatch, and that dispatch as it could be carried out.

        `hold_voltages` lets generators with a voltage set point choose their reactive power. In a period past
        voltage collapse, every bus's net load is cut by one share, and the cut is added to `unserved_mva`.
        """
        feeder = self.feeder
        demand = feeder.demand_mva(dispatch)
        targets = feeder.series(feeder.case.generators, "voltage_pu")
        holding = ~np.isnan(targets[:, 0]) & ~np.isin(feeder.generator_bus, feeder.roots) & hold_voltages
        held, first, unit_of = np.unique(
            feeder.generator_bus[holding], return_index=True, return_inverse=True
        )
        targets = targets[holding][first]

        def attempt(share: Floats, periods: Bools) -> tuple[Complexes, Floats, Bools]:
            load, source = demand[:, periods] * share[periods], feeder.source_voltage_pu[:, periods]
            if not len(held):
                state, settled = self._sweep(load, source)
                return state, targets[:, periods], settled
            each = [
                self._hold(*inputs, held)
                for inputs in zip(load.T, source.T, targets[:, periods].T, strict=True)
            ]
            states, supports, found = zip(*each, strict=True)
            return np.array(states).T, np.array(supports).T, np.array(found)

        served = np.ones(feeder.periods)
        state, support_mvar, settled = attempt(served, np.ones(feeder.periods, bool))
        if not settled.all():
            served[~settled] = 0
            for halving in range(1, HALVINGS + 1):
                served[~settled] += 0.5**halving * attempt(served + 0.5**halving, ~settled)[2]
            state, support_mvar, settled = attempt(served, np.ones(feeder.periods, bool))
        if not settled.all():
            raise SolverError(
                "The power flow has no solution at any load: check the shunts and voltage set points."
            )
        generator_mva = dispatch.generator_mva.copy()
        generator_mva[holding] += 1j * support_mvar[unit_of] / np.bincount(unit_of)[unit_of, None]
        unserved_mva = dispatch.unserved_mva + demand * (1 - served)
        return replace(dispatch, generator_mva=generator_mva, unserved_mva=unserved_mva), self._flow(state)

    def _flow(self, state: Complexes) -> Flow:
        feeder = self.feeder
        voltage, current = state[: feeder.size], state[feeder.size :]
        sending = feeder.ratio[:, None] * voltage[feeder.parent]
        return Flow(np.abs(voltage) ** 2, sending * current.conj(), voltage * current.conj())

    def _state(self, known: Complexes) -> Complexes:
        """One column at a time: for several, SuperLU wakes the BLAS threads at every bus."""
        return np.column_stack([self._laws.solve(column) for column in known.T])

    def _sweep(self, demand_mva: Complexes, source_pu: Floats) -> tuple[Complexes, Bools]:
        """Voltages above currents, for each column of loads, and whether that column settled."""
        size = self.feeder.size
        known = np.zeros((2 * size, demand_mva.shape[1]), complex, order="F")
        known[self.feeder.roots] = source_pu
        state = self._state(known)
        moving, last = np.arange(demand_mva.shape[1]), np.ones(demand_mva.shape[1])
        with np.errstate(all="ignore"):
            for sweep in range(1, MAX_SWEEPS + 1):
                voltage = state[:size, moving]
                known[size:, moving] = (demand_mva[:, moving] / voltage).conj()
                state[:, moving] = self._state(known[:, moving])
                change = state[:size, moving] - voltage
                length = np.abs(change).max(axis=0)
                unsettled = ~(length <= TOLERANCE_PU)
                if sweep > PLAIN_SWEEPS:
                    # Near collapse one error alternates and one creeps. Damping ends the first, and adding
                    # up its geometric series the second.
                    rate = np.where((sweep % LEAP_EVERY == 0) & (length < last), length / last, 0)
                    state[:size, moving] = voltage + DAMPING * change / (1 - rate * unsettled)
                moving, last = moving[unsettled], length[unsettled]
                if not len(moving):
                    break
        settled = np.ones(demand_mva.shape[1], bool)
        settled[moving] = False
        return state, settled

    def _hold(
        self, demand_mva: Complexes, source_pu: Floats, target_pu: Floats, held: Ints
    ) -> tuple[Complexes, Floats, bool]:
        """One period with PV buses, by Newton's method from a flat start. Also gives their reactive power."""
        size, roots = self.feeder.size, self.feeder.roots
        drop, load_current = self._kirchhoff[:size], self._kirchhoff[size:]
        known, flat = np.zeros(size), np.ones(size)
        known[roots], flat[roots], flat[held] = source_pu, source_pu, target_pu
        state, support = np.concatenate([flat, np.zeros(size)]) + 0j, np.zeros(len(held))
        pick = sparse.eye_array(size, format="csr")[held]
        voltage_of = sparse.eye_array(size, 2 * size, format="csr")
        for _ in range(HELD_STEPS):
            voltage, drawn = state[:size], load_current @ state
            drops = drop @ state - known
            powers = voltage.conj() * drawn - (demand_mva - 1j * (pick.T @ support)).conj()
            # The derivatives of both by the state, and by its conjugate.
            direct = sparse.vstack([drop, sparse.diags_array(voltage.conj()) @ load_current])
            mirrored = sparse.vstack([0 * drop, sparse.diags_array(drawn) @ voltage_of])
            by_real, by_imag = direct + mirrored, 1j * (direct - mirrored)
            turn = sparse.diags_array(voltage[held] / np.abs(voltage[held])) @ pick @ voltage_of
            jacobian = sparse.block_array(
                [
                    [by_real.real, by_imag.real, None],
                    [by_real.imag, by_imag.imag, -sparse.vstack([0 * pick.T, pick.T])],
                    [turn.real, turn.imag, DROOP_PU_PER_MVAR * sparse.eye_array(len(held))],
                ],
                format="csc",
            )
            errors = np.concatenate([drops, powers])
            try:
                step = splu(jacobian).solve(
                    -np.concatenate([errors.real, errors.imag, np.abs(voltage[held]) - target_pu])
                )
            except RuntimeError:  # singular: at voltage collapse
                break
            real, imaginary, more_support = np.split(step, [2 * size, 4 * size])
            change = real + 1j * imaginary
            moved = np.abs(change[:size]).max()
            length = LONGEST_STEP_PU / max(moved, LONGEST_STEP_PU)
            state, support = state + length * change, support + length * more_support
            if moved <= HELD_TOLERANCE_PU:
                return (
                    state,
                    support,
                    bool(np.abs(np.abs(state[held]) - target_pu).max() <= HELD_TOLERANCE_PU),
                )
        return state, support, False


def imbalance_mva(feeder: Feeder, dispatch: Dispatch, flow: Flow) -> Complexes:
    """[bus, period]: the power that arrives at each bus and is not accounted for."""
    fed = np.array(feeder.fed, dtype=np.intp)
    onward = feeder.at_buses(feeder.parent[fed], flow.sent_mva[fed])
    shunts = feeder.admittance.conj()[:, None] * flow.voltage_squared
    return flow.received_mva - onward - shunts - feeder.demand_mva(dispatch)
