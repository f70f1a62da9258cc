"""The methods by name. A new method is one module and one line here."""

from pdgrid.models.curves import Cap, Qmm
from pdgrid.models.independent import Independent
from pdgrid.models.joint import Joint
from pdgrid.models.long_run import LongRun
from pdgrid.models.method import Method
from pdgrid.models.ordered import Ordered
from pdgrid.models.pairwise import Pairwise
from pdgrid.models.prudent import Prudent
from pdgrid.models.smooth import Smooth

METHODS: dict[str, type[Method]] = {
    "ordered": Ordered,
    "independent": Independent,
    "long_run": LongRun,
    "prudent": Prudent,
    "joint": Joint,
    "smooth": Smooth,
    "pairwise": Pairwise,
    "cap": Cap,
    "qmm": Qmm,
}
