"""The moves by name."""

from collections.abc import Collection

from pyomo_dc.errors import OptionError, suggestion
from pyomo_dc.search.context import Context
from pyomo_dc.search.move import Move
from pyomo_dc.search.moves.branch_and_bound import ConvexBranchAndBound, SpatialBranchAndBound
from pyomo_dc.search.moves.cover import Cover
from pyomo_dc.search.moves.dives import Dive, InteriorDive, ProjectedDive
from pyomo_dc.search.moves.envelope import EnvelopeDive, EnvelopeMilp
from pyomo_dc.search.moves.exchange import Exchange
from pyomo_dc.search.moves.frank_wolfe import FrankWolfe
from pyomo_dc.search.moves.linear_rows import LinearRows
from pyomo_dc.search.moves.local_solves import LocalSolves
from pyomo_dc.search.moves.neighbourhood import Neighbourhood
from pyomo_dc.search.moves.pieces import Multistart, Reseed, Swap
from pyomo_dc.search.moves.polish import Polish
from pyomo_dc.search.moves.quantities import Quantities
from pyomo_dc.search.moves.repair import Repair
from pyomo_dc.search.moves.restarts import Flip, PaperDescent, Restart, Scatter
from pyomo_dc.search.moves.tabu import Clusters, Tabu
from pyomo_dc.search.moves.toggle import Toggle

# In the order of their first turns.
MOVES: tuple[type[Move], ...] = (
    Polish, LocalSolves, Multistart, Exchange, ConvexBranchAndBound, Reseed, Swap, PaperDescent, Quantities,
    Tabu, Toggle, Repair, EnvelopeDive, LinearRows, ProjectedDive, SpatialBranchAndBound, InteriorDive,
    EnvelopeMilp, Dive, FrankWolfe, Flip, Restart, Cover, Clusters, Scatter, Neighbourhood,
)  # fmt: skip
NAMES = sorted({kind.name for kind in MOVES})


def check_names(names: Collection[str]) -> None:
    for name in sorted(set(names).difference(NAMES)):
        hint = suggestion(name, NAMES) or f"; the moves are {', '.join(NAMES)}"
        raise OptionError(f"disabled_moves: there is no move {name!r}{hint}")


def moves_for(context: Context, *shared: Move) -> list[Move]:
    """Those that suit the problem and are not disabled. The caller keeps a hold on the `shared` ones."""
    given = {type(move): move for move in shared}
    suited = []
    for kind in MOVES:
        context.clock.check()  # the first questions about a large problem take long
        if (
            kind.name not in context.task.disabled_moves
            and (move := given.get(kind) or kind(context)).suits()
        ):
            suited.append(move)
    return suited
