"""Uncoordinated cases: among equally fast routes and periods, EVs split in proportion to all traffic."""

import numpy as np

from gridlane_tso.equilibrium import Equilibrium
from gridlane_tso.kernels.pricing import Found
from gridlane_tso.kernels.sharing import Sharing, share_out


def split_in_proportion(state: Equilibrium) -> None:
    """Deal each pair's traffic out again among its classes. No road's flow changes."""
    demand, routes = state.network.demand, state.routes
    if np.count_nonzero(state.network.shares) < 2:
        return
    used = np.flatnonzero(routes.flow > 0)
    group, period = np.divmod(np.searchsorted(routes.cell_start, used, side="right") - 1, demand.periods)
    first_group = group - group % demand.kinds
    cells = ((first_group[:, None] + np.arange(demand.kinds)) * demand.periods + period[:, None]).ravel()
    order = np.flatnonzero(demand.reachable[cells])
    order = order[np.argsort(cells[order], kind="stable")]
    source = used[order // demand.kinds]
    start = routes.link_start.astype(np.int64)
    state.admit(Found(cells[order], start[source], start[source + 1] - start[source], routes.link))
    most = int(np.diff(state.routes.cell_start[:: demand.kinds * demand.periods]).max(initial=0))
    work = Sharing(
        trial=np.zeros(most),
        total=np.zeros(most),
        fitted=np.zeros(most),
        cost=np.zeros(most),
        column=np.zeros(most, np.int64),
        shifted=np.zeros(demand.shift_cost.shape),
        least=np.zeros((demand.kinds, demand.periods)),
        alike=np.zeros(demand.kinds, bool),
    )
    share_out(state.problem, work)
    state.reload()
