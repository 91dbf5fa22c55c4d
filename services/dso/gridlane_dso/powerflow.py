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
HELD_TOLERANCE_PU = 1e-10  # at PV buses
HELD_STEPS = 25
PROBE_PU = 1e-6  # the voltage change that measures a PV bus's response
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
        try:
            self._laws = splu(sparse.csc_array((values, (rows, columns))))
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
                "The power flow has no solution even with no load: check the voltage set points."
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

    def _sweep(self, demand_mva: Complexes, source_pu: Floats) -> tuple[Complexes, Bools]:
        """Voltages above currents, for each column of loads, and whether that column settled."""
        size = self.feeder.size
        known = np.zeros((2 * size, demand_mva.shape[1]), complex, order="F")
        known[self.feeder.roots] = source_pu
        state = self._laws.solve(known)
        moving, last = np.arange(demand_mva.shape[1]), np.ones(demand_mva.shape[1])
        with np.errstate(all="ignore"):
            for sweep in range(1, MAX_SWEEPS + 1):
                voltage = state[:size, moving]
                known[size:, moving] = (demand_mva[:, moving] / voltage).conj()
                state[:, moving] = self._laws.solve(known[:, moving])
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
        """One period with PV buses: Newton's method on their reactive power, which it also returns."""
        reach = np.abs(self.feeder.upstream(self.feeder.impedance))[held]
        probe_mvar = PROBE_PU / np.maximum(reach, PROBE_PU)
        trials = np.column_stack([np.zeros(len(held)), np.diag(probe_mvar)])
        support, step = np.zeros(len(held)), np.zeros(len(held))
        for _ in range(HELD_STEPS):
            loads = np.repeat(demand_mva[:, None], len(held) + 1, axis=1)
            loads[held] -= 1j * (support[:, None] + trials)
            state, settled = self._sweep(loads, source_pu[:, None])
            if settled.all():
                voltage = np.abs(state[held])
                if np.abs(voltage[:, 0] - target_pu).max() <= HELD_TOLERANCE_PU:
                    return state[:, 0], support, True
                response = (voltage[:, 1:] - voltage[:, :1]) / probe_mvar
                step = np.linalg.lstsq(response, target_pu - voltage[:, 0], rcond=1e-9)[0]
                support = support + step
            elif step.any():  # overshot
                step = step / 2
                support = support - step
            else:  # the load collapses without support: start from local supply of all reactive load
                step = np.full(len(held), np.abs(demand_mva).sum() / len(held))
                support = support + step
        return state[:, 0], support, False


def imbalance_mva(feeder: Feeder, dispatch: Dispatch, flow: Flow) -> Complexes:
    """[bus, period]: the power that arrives at each bus and is not accounted for."""
    fed = np.array(feeder.fed, dtype=np.intp)
    onward = feeder.at_buses(feeder.parent[fed], flow.sent_mva[fed])
    shunts = feeder.admittance.conj()[:, None] * flow.voltage_squared
    return flow.received_mva - onward - shunts - feeder.demand_mva(dispatch)
