"""Score methods on small banks cut from a panel, or on simulated books.

Without a panel it runs the manual's whole scoreboard.
"""

import argparse
from contextlib import nullcontext
from itertools import permutations, product
from pathlib import Path

import pdgrid
from benchmarks.measure import verdict
from benchmarks.scoreboard.banks import BOOKS, OBLIGORS, cut_from
from benchmarks.scoreboard.cycles import score_forecast, score_index, score_shared_years
from benchmarks.scoreboard.marks import Entries, board
from benchmarks.scoreboard.related import CORRELATIONS, TRUE, related_book
from pdgrid.cli.assignments import job_keys
from pdgrid.engine.cluster.embedded import embedded_cluster
from pdgrid.engine.cluster.processes import available_cores
from pdgrid.tables import read_counts

PANEL = Path(__file__).parents[2] / "jobs" / "sp-cerep-2000-2025.csv"
METHODS = ["ordered", "joint", "smooth"]
OTHER_PANEL = PANEL.with_name("moodys-cerep-2000-2025.csv")
ECONOMY = PANEL.with_name("us-economy.csv")


def plain(methods: list[str], **keys: object) -> Entries:
    return {f"`{method}`": (method, keys) for method in methods}


def with_reference(pds: dict[str, float], grades: list[str]) -> Entries:
    """The reference's grades are matched to the panel's from the worst one up."""

    def entry(factor: float) -> tuple[str, dict[str, object]]:
        odds = [factor * pd / (1 - pd) for pd in list(pds.values())[-len(grades) :]]
        return "smooth", {"reference": {g: x / (1 + x) for g, x in zip(grades, odds, strict=True)}}

    return {
        "`smooth` with the reference": entry(1),
        "the same, its odds times 4": entry(4),
        "the same, its odds over 4": entry(0.25),
    }


def score_panel(given: argparse.Namespace, client: object) -> None:
    entries = plain(given.method or METHODS, **job_keys(given.set))
    if given.learn_from:
        learned = pdgrid.learn(given.learn_from, years=given.learn_years)
        entries |= with_reference(learned["pds"], cut_from(given.panel, 1).grades)
    for size, top in product(given.obligors, (None, *given.top)):
        banks = cut_from(given.panel, given.banks, top, given.years, size=size)
        title = f"{given.panel.name}, {size:,} obligors"
        board(f"{title}, top {top}" if top else title, banks, entries, client)


def score_cycle(given: argparse.Namespace, client: object) -> None:
    """With another panel's index, or with its regression on the economy."""
    for size in given.obligors:
        banks = cut_from(given.panel, given.banks, None, given.years, size=size)
        title = f"{given.panel.name}, {size:,} obligors"
        # An index's average stands for the long run, so it must span no other years than the truth.
        (panel,) = read_counts(given.panel).portfolios
        span = int(panel.years[0]), int(panel.years[-1])
        cycle = pdgrid.cycle(given.cycle_from, given.macro, variables=given.variable, years=span)
        if given.macro:
            print(f"\n{title}")
            score_forecast(given.panel, banks, cycle, given.macro, client)
        else:
            score_index(title, banks, cycle, client)


def score_learning(count: int, client: object) -> None:
    """The reference is learned from one book and scored on another, so no count is used twice."""
    learned = pdgrid.learn(related_book(count).table(), client=client)
    entries = plain(["smooth"]) | {"with the learned reference": ("smooth", {"reference": learned})}
    alone, helped = board("Related portfolios", related_book(count, seed=1), entries, client)
    print()
    for key, true in TRUE.items():
        print(f"{key}: learned {learned[key]:g}, true {true:g}")
    for key, (alpha, beta) in CORRELATIONS.items():
        found = learned[key]["alpha"], learned[key]["beta"]
        print(f"{key}: learned Beta{found}, mean {found[0] / sum(found):.3f}; ", end="")
        print(f"true Beta{alpha, beta}, mean {alpha / (alpha + beta):.3f}")
    verdict("score with the reference over that without", helped.score / alone.score, most=0.8)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.scoreboard", description=__doc__)
    span = {"type": int, "nargs": 2, "metavar": ("FIRST", "LAST"), "default": (None, None)}
    parser.add_argument("panel", nargs="?", type=Path, help="counts of one large portfolio")
    parser.add_argument("--method", action="append", help=f"default: {', '.join(METHODS)}")
    parser.add_argument("--set", action="append", metavar="KEY=VALUE", help="for every method")
    parser.add_argument("--banks", type=int, default=100)
    parser.add_argument("--top", type=int, nargs="*", default=[], help="also only the best grades")
    parser.add_argument("--years", **span, help="of the panel")
    parser.add_argument("--learn-from", type=Path, metavar="PANEL", help="also try a reference")
    parser.add_argument("--learn-years", **span)
    parser.add_argument("--simulated", action="store_true", help="only the simulated books")
    parser.add_argument("--obligors", type=int, nargs="+", default=[OBLIGORS], help="of a bank")
    parser.add_argument("--cycle-from", type=Path, metavar="PANEL", help="score its index")
    parser.add_argument("--macro", type=Path, help="with --cycle-from, score forecasts instead")
    parser.add_argument("--variable", action="append", help="of --macro; default: all")
    parser.add_argument("--shared-years", action="store_true", help="only books of one cycle")
    parser.add_argument("--workers", type=int, default=available_cores())
    given = parser.parse_args()
    with embedded_cluster(given.workers) if given.workers else nullcontext() as client:
        if given.shared_years:
            return score_shared_years(given.banks, client)
        if given.panel:
            return (score_cycle if given.cycle_from else score_panel)(given, client)
        if not given.simulated:
            whole = vars(given) | {"panel": PANEL, "top": [5]}
            split = {"learn_from": PANEL, "learn_years": (2013, 2025), "years": (2000, 2012)}
            for changes in ({}, split):
                score_panel(argparse.Namespace(**whole | changes), client)
            for panel, other in permutations((PANEL, OTHER_PANEL)):
                pair = {"panel": panel, "cycle_from": other, "obligors": [OBLIGORS, 10 * OBLIGORS]}
                for economy in ({}, {"macro": ECONOMY, "variable": ["gdp_growth"]}):
                    score_cycle(argparse.Namespace(**whole | pair | economy), client)
        entries = plain(given.method or METHODS, **job_keys(given.set))
        for title, book in BOOKS.items():
            board(title, book.banks(given.banks), entries, client)
        score_learning(given.banks, client)
        score_shared_years(given.banks, client)


if __name__ == "__main__":
    main()
