"""The real service around a solver whose answer is known by arithmetic: `python -m tests.services.toy tso`.

Each side pays STIFFNESS/2·(load − its wish)², so the two agree on the mean of their wishes.
"""

import logging
import os
import signal
import sys
import time
from functools import partial

from gridlane_shared.errors import InputError, Problem, SolverError, SolverUnavailableError
from gridlane_shared.results import OperatorResult, Violation
from gridlane_shared.schema import Case
from gridlane_shared.validation import parse
from gridlane_shared.wire import Interface, RoundReply

STIFFNESS = 40
SECRET = "Secret Street"


def case(wish_mw=1.0, habit="", **fields):
    return {"periods": ["1", "2"], "stations": ["a", "b"], "wish_mw": wish_mw, "habit": habit, **fields}


def request(load_mw=0.0):
    series = {"a": [load_mw] * 2, "b": [load_mw] * 2}
    return {"multipliers": series, "other_loads_mw": series, "penalty": {"a": [1, 1], "b": [1, 1]}}


class ToyCase(Case):
    stations: list[str]
    wish_mw: float
    limit_mw: float = 1e6
    habit: str

    def interface(self):
        return Interface(stations=self.stations, periods=self.periods, period_hours=self.period_hours)


class ToySolver:
    def __init__(self, party, case, options, pulse):
        self.party, self.case, self.options, self.pulse = party, case, options, pulse
        if case.habit == "refuse":
            raise InputError([Problem("no_ev", SECRET, "it has no lane", "Add one")])
        if case.habit == "unlicensed":
            raise SolverUnavailableError("Mosek has no licence")

    def __del__(self):
        logging.getLogger("gridlane").info("toy destroyed")

    def dawdle(self):
        """Where the habit is a path, work for as long as that file is missing."""
        while self.case.habit.startswith("/") and not os.access(self.case.habit, os.F_OK):
            self.pulse()
            time.sleep(0.02)

    def solve_round(self, number, request):
        habit, face = self.case.habit, self.case.interface()
        if habit in ("fail", "bug"):
            raise (SolverError if habit == "fail" else KeyError)(SECRET)
        if habit == "crash":
            os.kill(os.getpid(), signal.SIGKILL)
        if habit == "blurt":
            return RoundReply(loads_mw={SECRET: [1.0]})
        self.dawdle()
        price = face.to_array(request.multipliers) * (1 if self.party == "tso" else -1)
        penalty, other = face.to_array(request.penalty), face.to_array(request.other_loads_mw)
        self.loads = (STIFFNESS * self.case.wish_mw + penalty * other - price) / (STIFFNESS + penalty)
        return RoundReply(loads_mw=face.to_series(self.loads))

    def result(self):
        self.dawdle()
        case, peak = self.case, self.loads.max()
        broken = Violation(
            kind="load", element=SECRET, period="1", value=peak, limit=case.limit_mw, unit="MW"
        )
        return OperatorResult(
            **case.model_dump(include={"name", "currency", "periods", "period_hours"}),
            side=self.party,
            options=self.options,
            costs={},
            per_period={"load_mw": self.loads[0].tolist()},
            checks={},
            violations=[broken] * int(peak > case.limit_mw),
            tables={},
        )


POISON = 666  # as max_rounds, kills a poisoned worker


def poisoned_worker():
    from gridlane_coordinator import admm, worker

    def advance(state, tso, dso, sound=admm.advance):
        if state.options.max_rounds == POISON:
            os.kill(os.getpid(), signal.SIGKILL)
        return sound(state, tso, dso)

    admm.advance = advance
    worker.serve()


def operator(party):
    from gridlane_shared.service import server
    from gridlane_shared.service.operator.routes import create_app
    from gridlane_shared.service.operator.side import Engine, Side
    from gridlane_shared.service.settings import OperatorSettings

    side = Side(party, ToyCase, lambda: Engine(partial(parse, ToyCase), partial(ToySolver, party)))
    server.main(lambda: server.serve(partial(create_app, side), OperatorSettings.load(), 0))


if __name__ == "__main__":
    poisoned_worker() if sys.argv[1] == "poisoned-worker" else operator(sys.argv[1])
