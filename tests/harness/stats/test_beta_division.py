import pytest

from harness.stats import beta_division


@pytest.mark.parametrize("stakes_on_first", [False, True])
def test_the_attempts_add_up_to_beta(stakes_on_first):
    parts = (
        beta_division.for_attempt(0.1, k, "spending", stakes_on_first) for k in range(1, 10_000)
    )
    assert 0.1 * 0.999 < sum(parts) <= 0.1 * (1 + 1e-12)


def test_a_job_that_goes_on_gets_what_the_earlier_attempts_left():
    spent = beta_division.spent_after(0, 0.05, 0.1)
    spent = beta_division.spent_after(spent, 0.02, 0.1)
    assert beta_division.left_after(0.1, spent) == pytest.approx(0.03)
    assert beta_division.left_after(0.1, beta_division.spent_after(spent, 0.1, 0.1)) > 0


def test_every_end_of_every_interim_interval_adds_up_to_beta():
    end = beta_division.for_each_end(beta_division.for_interim_test(0.1, rates=3))
    assert 2 * 3 * beta_division.INTERIM_TESTS * end == pytest.approx(0.1)


@pytest.mark.parametrize("searches", [True, False])
def test_all_of_beta_is_used_and_no_more(searches):
    parts = beta_division.for_comparison(0.1, searches=searches)
    assert 2 * parts.each_end + parts.missed + parts.regions == pytest.approx(0.1)
