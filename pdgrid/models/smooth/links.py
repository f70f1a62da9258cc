"""Drawing the link given the two correlations, and judging whether the index fits."""

import numpy as np
from scipy.special import logsumexp, softmax

from pdgrid.models.cycle.link import LINK_SCORES, Link
from pdgrid.models.cycle.survey import Survey
from pdgrid.models.smooth.level import LevelTable, draw_levels, quantile_rows
from pdgrid.numerics.compiled import Floats
from pdgrid.numerics.monotone import monotone_cubic

HYPOTHESES = {"follows": 0.5, "unrelated": 0.25, "reversed": 0.25}
"""How the counts may stand to the index, with the prior probabilities by which it is judged."""
_CONTRADICTED = 0.1


class LinkSampler:
    def __init__(self, link: Link, survey: Survey) -> None:
        self.link, (nodes, _) = link, link.nodes()
        if not link.fixed:
            logs = survey.links.reshape(-1, len(nodes))
            scores = quantile_rows(np.broadcast_to(LINK_SCORES, logs.shape), logs)[0]
            quantiles = monotone_cubic(LINK_SCORES, nodes, scores).reshape(
                *survey.links.shape[:2], -1
            )
            self.table = LevelTable(survey.rhos, survey.thetas, quantiles)

    def draw(self, rho: Floats, theta: Floats, scores: Floats) -> tuple[Floats, Floats]:
        """Links from normal scores, and their log prior less log proposal."""
        prior = self.link.prior
        if self.link.fixed:
            return np.full(len(rho), prior.low), np.zeros(len(rho))
        drawn, log_density = draw_levels(self.table, rho, theta, scores)
        links = np.clip(drawn, prior.low, prior.high)
        log_prior = prior.log_density(links) + prior.log_constant()
        return links, np.where(links == drawn, log_prior - log_density, -np.inf)


def judge_index(survey: Survey) -> dict[str, float]:
    """The posterior probability of each of `HYPOTHESES`, from the survey's approximation.

    Only the ups and downs within the window count. Its level could always be the portfolio's own.
    """
    log_weights = survey.free_log_evidence + survey.log_widths()
    rivals = logsumexp(log_weights[..., None] + survey.rivals, axis=(0, 1))
    logs = np.append(logsumexp(log_weights), rivals) + np.log(list(HYPOTHESES.values()))
    return dict(zip(HYPOTHESES, softmax(logs).tolist(), strict=True))


def doubts_about_index(probabilities: dict[str, float]) -> list[str]:
    if probabilities["follows"] >= _CONTRADICTED:
        return []
    advice = "check that it suits this portfolio, and that its years are those of the defaults"
    if probabilities["reversed"] > 2 * probabilities["unrelated"]:
        advice = "they move against it, and an index must be higher in bad years"
    return [
        "the counts contradict the cycle's index: the probability that they follow it is "
        f"{probabilities['follows']:.1%}; {advice}"
    ]
