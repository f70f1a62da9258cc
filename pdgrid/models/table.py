"""The methods by name. A new method is one module and one line here."""

from pdgrid.models.independent import Independent
from pdgrid.models.method import Method
from pdgrid.models.ordered import Ordered

METHODS: dict[str, type[Method]] = {
    "ordered": Ordered,
    "independent": Independent,
}
