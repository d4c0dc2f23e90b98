import re

import pytest

from harness.jobs.certification.issuing import Claim, Observed, issue
from tests.systems import ROOT, still


@pytest.fixture
def claim():
    return Claim(still(lambda states: 0).record, "none", "failure", 0.01, 0.1, "single")


def test_a_certificate_counts_the_fewest_runs_and_all_failures(claim):
    certificate = issue(claim, {"inside": Observed(2, 531), "at the edge": Observed(1, 400)}, 7)
    assert certificate.starts == ["inside", "at the edge"]
    assert (certificate.runs, certificate.failures, certificate.ended_early) == (400, 3, 7)


@pytest.mark.parametrize("observed", [{}, {"inside": Observed(0, 229)}, {"": Observed(2, 530)}])
def test_runs_that_do_not_support_the_claim_give_no_certificate(claim, observed):
    with pytest.raises(AssertionError, match="do not certify"):
        issue(claim, observed, 0)


def test_no_other_module_makes_a_certificate():
    sources = (ROOT / "harness").rglob("*.py")
    makers = [p.name for p in sources if re.search(r"\bCertificate\(", p.read_text("utf-8"))]
    assert makers == ["issuing.py"]
