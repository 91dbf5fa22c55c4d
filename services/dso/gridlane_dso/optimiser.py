"""The feeder model, compiled once and solved for any charging load, price and penalty."""

from typing import NamedTuple

import numpy as np

from gridlane_dso.conic.backends import Backend
from gridlane_dso.conic.engine import Engine, NoSolutionError, Solution
from gridlane_dso.conic.scaling import Sizes
from gridlane_dso.feeder import Complexes, Dispatch, Feeder, Flow
from gridlane_dso.model import SELDOM_BINDING, SLACKS, FeederModel, Variant
from gridlane_dso.penalties import Penalties
from gridlane_shared.errors import SolverError
from gridlane_shared.operator import Pulse
from gridlane_shared.wire import Floats

REACH = 10  # |z − x| stays within this many times the feeder's whole load
RESCALE = 10  # a change in the stations' total load by this factor calls for new scales
SMALLEST_FLOW = 1e-3  # no branch is scaled to less than this share of the whole load
TIGHT_SHARE = 1e-4  # a branch's cone binds if its multiplier is this share of what its losses would cost
SHEDDING_SHARE = 0.1  # where load is shed, prices are about this share of its penalty
SLIGHT_ERROR = 1e-8  # in the losses of near-zero impedances, as a share of the whole load
SLIGHT_PASSES = 3  # each gains about five digits
UNITLESS = ("u", "tariff_change", "mean_change", "response", "response_size")
ELEMENT_VARIABLES = {
    "generator_p": "generator",
    "generator_q": "generator",
    "renewable_p": "renewable",
    "renewable_q": "renewable",
    "charge": "storage",
    "discharge": "storage",
    "gain": "storage",
    "deviation": "station",
}


class Step(NamedTuple):
    """The inputs of (78), [station, period]. Without a price and a penalty, z is x."""

    drawn_mw: Floats
    price_per_mwh: Floats | None = None
    penalty: Floats | None = None


class Surcharge(NamedTuple):
    """Costs that steer the relaxation to a physical solution, in currency/MWh."""

    tangent: Flow  # excess current is measured from the tangent of (60) at this state
    excess_loss: Floats  # [period]
    charge: Floats  # [battery, period]
    discharge: Floats


class Optimum(NamedTuple):
    dispatch: Dispatch
    flow: Flow  # by the model, which may not be physical
    price_per_mwh: Floats  # [bus, period]
    reserved_for_mw: Floats  # [period], the charging load in (70) and (71)
    error: float  # in the optimality conditions, relative


class Optimiser:
    def __init__(
        self, feeder: Feeder, penalties: Penalties, variant: Variant, backend: Backend, pulse: Pulse
    ) -> None:
        self.feeder, self.penalties, self.backend, self.pulse = feeder, penalties, backend, pulse
        self._compile(variant)

    def solve(self, step: Step, surcharge: Surcharge | None = None) -> Optimum:
        """Load shedding is in the model only while it fails without, or prices a MW near its penalty."""
        if self.variant.sheds_load:
            optimum = self._solve_with_shedding(step, surcharge)
            if optimum.price_per_mwh.max() > SHEDDING_SHARE * self.penalties.unserved_per_mwh:
                return optimum
            self._compile(self.variant._replace(sheds_load=False))
        try:
            optimum = self._solve(step, surcharge)
            if optimum.price_per_mwh.max() <= self.penalties.unserved_per_mwh:
                return optimum
        except NoSolutionError as error:
            if error.status == "unbounded":
                raise SolverError(
                    "The feeder's cost has no minimum. Give limits to each source that has a reactive cost."
                ) from error
        self._compile(self.variant._replace(sheds_load=True))
        return self._solve_with_shedding(step, surcharge)

    def with_fixed_loads(self) -> "Optimiser":
        if not self.variant.plans_load:
            return self
        variant = self.variant._replace(plans_load=False)
        return Optimiser(self.feeder, self.penalties, variant, self.backend, self.pulse)

    def _compile(self, variant: Variant) -> None:
        model = FeederModel(self.feeder, self.penalties, variant)
        self.pulse()
        compiled = model.compile()
        program = compiled.program
        self.variant, self._columns, self._constraints = variant, compiled.columns, compiled.constraints
        self._lossy, self._slight = (np.array(buses, dtype=np.intp) for buses in (model.lossy, model.slight))
        self._columns["current"], self._columns["slight"] = np.split(
            self._columns["current"], [len(self._lossy)]
        )
        self._slight_current = np.zeros(self._columns["slight"].shape)
        given, slack = np.zeros((2, len(program.linear)), bool)
        for name in ("drawn", "reach", "slight"):
            given[self._columns[name]] = True
        for name in self._columns.keys() & SLACKS:
            slack[self._columns[name]] = True
        seldom = np.zeros(program.flat + program.cones, bool)
        for name in self._constraints.keys() & {*SELDOM_BINDING, "deviation_limit"}:
            seldom[self._constraints[name]] = True
        self.engine = Engine(program, given, slack, seldom, self.backend, self.pulse)
        self._scaled_for_mw = 0.0

    def _solve_with_shedding(self, step: Step, surcharge: Surcharge | None) -> Optimum:
        try:
            return self._solve(step, surcharge)
        except NoSolutionError as error:
            raise SolverError(
                f"The feeder could not be solved, even with load shedding (solver status: {error.status})."
                " Check the units of its impedances, shunts and loads."
            ) from error

    def _solve(self, step: Step, surcharge: Surcharge | None) -> Optimum:
        program, columns, hours = self.engine.program, self._columns, self.feeder.case.period_hours
        total_mw = self.penalties.power_mw + np.abs(step.drawn_mw).sum(axis=0).max()
        values, linear, quadratic = (
            np.zeros_like(program.linear),
            program.linear.copy(),
            program.quadratic.copy(),
        )
        values[columns["drawn"]], values[columns["reach"]] = step.drawn_mw, REACH * total_mw
        if not total_mw / RESCALE < self._scaled_for_mw < total_mw * RESCALE:
            self._prepare(step, values, total_mw)
        if step.price_per_mwh is not None and step.penalty is not None and step.penalty.size:
            # (78), with x − z = −deviation
            linear[columns["deviation"]] = -hours * step.price_per_mwh
            quadratic[columns["deviation"]] = hours * step.penalty
            loose = (
                step.penalty * REACH * total_mw < np.abs(step.price_per_mwh) + self.penalties.price_per_mwh
            )
            self.engine.hand_over(self._constraints["deviation_limit"][np.repeat(loose, 2, axis=0)])
        if surcharge:
            self._add(surcharge, linear)
        for _ in range(SLIGHT_PASSES):
            values[columns["slight"]] = self._slight_current
            optimum = self._read(self.engine.solve(values, linear, quadratic))
            self._slight_current = self.feeder.current_squared(optimum.flow, self._slight)
            change = np.abs(self._slight_current - values[columns["slight"]])
            if (np.abs(self.feeder.impedance[self._slight]) @ change <= SLIGHT_ERROR * total_mw).all():
                break
        return optimum

    def _prepare(self, step: Step, values: Floats, total_mw: float) -> None:
        """Size each variable by the most that could flow there, and estimate the state without losses."""
        feeder, columns, program = self.feeder, self._columns, self.engine.program
        drawn_mw = np.abs(step.drawn_mw).max(axis=1)
        station_mw = np.maximum(drawn_mw, total_mw / max(len(drawn_mw), 1) * self.variant.plans_load)
        most = np.abs(np.hstack(feeder.generator_limits)).max(axis=1)
        unit_mw = {
            "generator": (feeder.generator_bus, np.minimum(most, total_mw)),
            "renewable": (feeder.renewable_bus, feeder.available_mw.max(axis=1)),
            "storage": (
                feeder.storage_bus,
                np.minimum([unit.power_mw for unit in feeder.case.storage], total_mw),
            ),
            "station": (feeder.station_bus, station_mw),
        }
        local_mw = np.hypot(feeder.load_mw, feeder.load_mvar).max(axis=1) + np.abs(feeder.admittance)
        local_mw += sum(feeder.at_buses(*unit) for unit in unit_mw.values())
        flow_mw = np.maximum(feeder.downstream(local_mw), SMALLEST_FLOW * total_mw)
        flow_mw /= np.maximum(flow_mw * feeder.upstream(np.abs(feeder.impedance)), 1)  # no more can pass

        price = self.penalties.price_per_mwh
        sizes = np.full(len(program.linear), total_mw)
        for name in columns.keys() & UNITLESS:
            sizes[columns[name]] = 1
        sizes[columns["p"]] = sizes[columns["q"]] = flow_mw[:, None]
        sizes[columns["current"]] = flow_mw[self._lossy, None] ** 2
        sizes[columns["curve_cost"]] = price * total_mw
        for name, kind in ELEMENT_VARIABLES.items():
            if columns[name].size:
                sizes[columns[name]] = np.maximum(unit_mw[kind][1], SMALLEST_FLOW * total_mw)[:, None]
        for name in columns.keys() & {"unserved_p", "unserved_q"}:
            sizes[columns[name]] = np.maximum(flow_mw, local_mw)[:, None]
        worth = np.ones(program.flat + program.cones)
        if len(self._lossy):
            losses = np.abs(feeder.impedance) * flow_mw**2 / total_mw
            worth[self._constraints["branch_cone"]] = TIGHT_SHARE * np.minimum(losses[self._lossy, None], 1)

        flow = feeder.downstream(feeder.demand_mva(feeder.set_points(step.drawn_mw)))
        drop = 2 * (feeder.impedance.conj()[:, None] * flow).real
        drop[feeder.roots] = -(feeder.source_voltage_pu**2)
        estimate = values.copy()
        estimate[columns["p"]], estimate[columns["q"]] = flow.real, flow.imag
        estimate[columns["u"]] = -feeder.upstream(drop)
        if self.variant.sheds_load:
            price = max(price, SHEDDING_SHARE * self.penalties.unserved_per_mwh)
        self.engine.prepare(Sizes(sizes, price * total_mw * feeder.case.period_hours, worth), estimate)
        self._scaled_for_mw = total_mw

    def _add(self, surcharge: Surcharge, linear: Floats) -> None:
        """Charge for |z|·(I − the tangent of (P² + Q²)/U), which is positive wherever (60) is slack."""
        feeder, columns, lossy, hours = self.feeder, self._columns, self._lossy, self.feeder.case.period_hours
        weight = hours * np.abs(feeder.impedance[lossy, None]) * surcharge.excess_loss
        parent_u = surcharge.tangent.voltage_squared[feeder.parent[lossy]]
        slope = surcharge.tangent.sent_mva[lossy] / (feeder.ratio[lossy, None] ** 2 * parent_u)
        linear[columns["current"]] += weight
        linear[columns["p"][lossy]] -= 2 * weight * slope.real
        linear[columns["q"][lossy]] -= 2 * weight * slope.imag
        np.add.at(
            linear,
            columns["u"][feeder.parent[lossy]],
            weight * np.abs(feeder.ratio[lossy, None] * slope) ** 2,
        )
        linear[columns["charge"]] += hours * surcharge.charge
        linear[columns["discharge"]] += hours * surcharge.discharge

    def _read(self, solution: Solution) -> Optimum:
        feeder, columns, constraints = self.feeder, self._columns, self._constraints

        def real(name: str) -> Floats:
            return solution.x[columns[name]]

        def power(prefix: str) -> Complexes:
            return real(f"{prefix}p") + 1j * real(f"{prefix}q")

        dispatch = Dispatch(
            station_mw=real("drawn") + (real("deviation") if self.variant.plans_load else 0),
            generator_mva=power("generator_"),
            renewable_mva=power("renewable_"),
            charge_mw=real("charge"),
            discharge_mw=real("discharge"),
            tariff_change=real("tariff_change")[0]
            if "tariff_change" in columns
            else np.zeros(feeder.periods),
            unserved_mva=power("unserved_")
            if self.variant.sheds_load
            else np.zeros(columns["p"].shape, complex),
        )
        received = power("")
        received[self._lossy] -= feeder.impedance[self._lossy, None] * real("current")
        received[self._slight] -= feeder.impedance[self._slight, None] * real("slight")
        price = solution.multipliers[constraints["active_balance"]]
        if self.variant.full_marginal_cost and "load_total" in constraints:
            price += solution.multipliers[constraints["load_total"]]
        reserved_for_mw = (dispatch.station_mw if self.variant.full_marginal_cost else real("drawn")).sum(
            axis=0
        )
        flow = Flow(real("u"), power(""), received)
        return Optimum(dispatch, flow, price / feeder.case.period_hours, reserved_for_mw, solution.error)
