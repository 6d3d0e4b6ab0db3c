"""The paper's tables, at the levels that are quick. demos/paper_tables.py has them all."""

import paper
import pytest

# The coarsest levels are under-resolved on purpose.
pytestmark = pytest.mark.filterwarnings("ignore::sbm_firedrake.ResolutionWarning")


@pytest.mark.parametrize("arrangement", [1, 2])
@pytest.mark.parametrize("level", range(2, 10))
def test_table_1(arrangement, level):
    domain = paper.domain(arrangement, level)
    for element in ("Q2/DG0", "Q2/Q1"):
        unknowns = paper.problem(domain, element=element).space.dim()
        assert unknowns == paper.TABLE_1[arrangement, element][level]


def iterations(gradient, arrangement, element, level, extension="matched"):
    domain = paper.domain(arrangement, level)
    choices = {"element": element, "gradient": gradient, "extension": extension}
    problem = paper.problem(domain, **choices, ghost_penalty=0)
    return problem.solve("block", stopping_rule="paper").iterations


@pytest.mark.parametrize("gradient", ["regular", "symmetric"])
def test_the_papers_extension_gives_its_counts(gradient):
    case = gradient, 1, "Q2/DG0"
    for level in range(3, 7):
        assert abs(iterations(*case, level, "paper") - paper.TABLE_2[case][level]) <= 3


@pytest.mark.parametrize("case", [*paper.TABLE_2, *paper.TABLE_3], ids=str)
def test_the_matched_extension_converges_everywhere(case):
    first, most = (3, 35) if case in paper.TABLE_2 else (2, 60)
    assert max(iterations(*case, level) for level in range(first, 6)) <= most
