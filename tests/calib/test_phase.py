from dataclasses import replace

import pytest

from calib.phase import checked_pilot, nearest_workable, pilot, workable_gaps
from calib.runtime.errors import ScoringError
from tests.calib.systems import custom, dna, protein, times


@pytest.mark.parametrize("system", [protein("BLOSUM62", 9, 1), protein("BLOSUM62", 6, 2), dna(3, -4, 4, 2)], ids=str)
def test_the_cheapest_costs_that_ncbi_lists_pass(system):
    assert pilot(system)


@pytest.mark.parametrize("system", [protein("BLOSUM62", 7, 1), dna(1, -1, 0, 1), dna(2, -3, 50, 0)], ids=str)
def test_the_costs_suggested_pass_and_the_next_cheaper_do_not(system):
    assert pilot(system) is None
    for gaps in nearest_workable(system):
        assert pilot(replace(system, gaps=gaps))
        raised = "open" if gaps.open > system.gaps.open else "extend"
        assert pilot(replace(system, gaps=gaps._replace(**{raised: getattr(gaps, raised) - 1}))) is None


def test_a_refusal_gives_costs_in_the_units_of_the_matrix_file():
    system = times(dna(1, -1, 0, 1), 10)
    with pytest.raises(ScoringError, match=r"custom 0/0.1 is in .* linear regime.* are 0.1/0.1 or 0/0.2,"):
        checked_pilot(replace(system, matrix=replace(system.matrix, scale=100)))


@pytest.mark.parametrize(("name", "gaps"), [("BLOSUM62", (11, 1)), ("PAM30", (9, 1))])
def test_workable_gaps_are_blasts_defaults_in_any_units(name, gaps):
    system = times(protein(name), 10)
    assert workable_gaps(system.matrix, system.background) == tuple(10 * cost for cost in gaps)


@pytest.mark.parametrize(
    "system", [dna(3, -2), dna(91, -114), custom([[1, -2], [-2, 1]], None), protein("PAM250")], ids=str
)
def test_workable_gaps_are_far_from_both_extremes(system):
    system = replace(system, gaps=workable_gaps(system.matrix, system.background))
    assert 0.75 < pilot(system).lambda_ / system.ungapped.lambda_ < 0.95
