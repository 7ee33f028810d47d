from star_baselines import solve
from support import assert_feasible, started


def test_evolution_keeps_to_its_evaluations_and_improves_with_them():
    problem = started(n_elements=6).problem
    few, many = (solve(problem, "evolution", "coupled", evaluations=count) for count in (200, 4000))
    assert_feasible(problem, many, "coupled")
    assert [len(each.history["sum_rate"]) * 40 for each in (few, many)] == [200, 4000]
    assert 1.1 * few.value < many.value < 1.001 * solve(problem, surface="coupled").value
