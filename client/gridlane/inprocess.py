"""All three parties in this process, with the same ADMM loop and no privacy between them."""

import time
import uuid

from gridlane.backend import OnRound
from gridlane.inputs import Pair
from gridlane.merging import Agreement, merge
from gridlane.result import Result
from gridlane_coordinator import admm
from gridlane_dso.solver import FeederSolver
from gridlane_shared.wire import RunOptions
from gridlane_tso import compiling
from gridlane_tso.solver import TransportSolver


class InProcess:
    def __init__(self) -> None:
        compiling.warm_up()

    def submit(self, pair: Pair, options: RunOptions, verdict: bool = False) -> "InProcessJob":
        return InProcessJob(pair, options)


class InProcessJob:
    """Solved when its result is asked for."""

    def __init__(self, pair: Pair, options: RunOptions) -> None:
        assert not isinstance(pair.transport, str) and not isinstance(pair.power, str)
        self._transport, self._power, self._options = pair.transport, pair.power, options
        self._held = False

    def result(self, on_round: OnRound) -> Result:
        began = time.perf_counter()
        tso, dso = TransportSolver(self._transport, self._options), FeederSolver(self._power, self._options)
        state = admm.start(self._transport.interface(), self._options)
        while state.outcome is None:
            state = admm.advance(state, tso, dso)
            on_round(state.history[-1])
        roads, feeder = tso.result(), dso.result()
        self._held = not feeder.violations
        run = Agreement(
            run_id=uuid.uuid4().hex,
            status=state.outcome,
            options=state.options,
            interface=state.interface,
            history=state.history,
            tso_loads_mw=state.tso_loads_mw,
            dso_loads_mw=state.dso_loads_mw,
            prices_per_mwh=state.prices_per_mwh,
        )
        return merge(run, roads, feeder, time.perf_counter() - began)

    def limits_held(self) -> bool:
        return self._held

    def cancel(self) -> None:
        """Nothing runs in the background."""
