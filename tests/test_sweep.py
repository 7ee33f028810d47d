"""A slice of benchmarks/sweep.py: whole scenarios at random, against methods that share no code with ours."""

import importlib

import pytest

from support import ROOT

pytest.importorskip("torch")
with pytest.MonkeyPatch.context() as patch:  # Left on the path, its release.py would hide tests/release.
    patch.syspath_prepend(ROOT / "benchmarks")
    sweep = importlib.import_module("sweep")

SEEDS = range(12, 40)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_check_falls_two_per_cent_short(seed):
    found = sweep.ratios(seed, seed % 2 == 0)
    assert {check: found[check] for check in sweep.CHECKS if not found.get(check, 1.0) >= 0.98} == {}


def test_the_checks_catch_a_solve_that_stops_early(monkeypatch):
    seed = next(x for x in SEEDS if sweep.scenario(x)["access"] == "noma" and sweep.scenario(x)["n_su"] == 3)
    for name in ("SCOUTING_ITERATIONS", "FINAL_ITERATIONS"):
        monkeypatch.setattr(f"star_env.solvers.general.many_starts.{name}", 0)
    assert sweep.ratios(seed, False)["plain_beams"] < 0.98


def test_joint_keeps_weak_sus_at_a_low_floor():
    """The sweep found this one 11% short."""
    assert sweep.ratios(10_360, True)["plain_joint"] >= 0.98


def test_noma_finds_its_order_under_imperfect_cancellation():
    """The sweep found this one 12% short: a rough solve of every order served the first SU alone."""
    assert sweep.ratios(10_962, False)["looser"] >= 0.98


@pytest.mark.parametrize(("seed", "check"), [(11_800, "no_floors"), (11_347, "looser")])
def test_floors_start_from_the_best_sum_rate_too(seed, check):
    """From fair beams alone, these fell 3% and 4% short."""
    assert sweep.ratios(seed, False)[check] >= 0.999


def test_joint_serves_all_where_only_the_surface_can_avoid_the_eavesdroppers():
    """The sweep found this one 22% short, with one SU left out."""
    assert sweep.ratios(50_162, True, True)["autodiff"] >= 0.98


def test_joint_starts_from_its_best_surface_without_floors():
    """From the fairest surface alone, the surplus went to the wrong SUs, and this fell 25% short."""
    assert sweep.ratios(50_383, True, True)["autodiff"] >= 0.98
