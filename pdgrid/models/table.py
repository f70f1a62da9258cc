"""The methods by name. A new method is one module and one line here."""

from collections.abc import Mapping
from typing import Any

from pdgrid.models.by_portfolio import settings_for
from pdgrid.models.curves import Cap, Qmm
from pdgrid.models.independent import Independent
from pdgrid.models.joint import Joint
from pdgrid.models.long_run import LongRun
from pdgrid.models.method import Method
from pdgrid.models.ordered import Ordered
from pdgrid.models.overrides import Override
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


def stored_method(settings: Mapping[str, Any]) -> Method:
    """From a store's settings. Of a method that this process lacks, only the common keys remain."""
    if settings["method"] in METHODS:
        return METHODS[settings["method"]].model_validate(dict(settings))
    keys = {k: v for k, v in settings.items() if k in Method.model_fields}
    keys["overrides"] = {grade: Override(**own) for grade, own in keys.get("overrides", {}).items()}
    keys["portfolio"] = {
        name: stored_method(settings_for(settings, name)) for name in keys.get("portfolio", ())
    }
    return Method.model_construct(**keys)
