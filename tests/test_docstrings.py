"""Every public name has a full docstring, and its examples run."""

import doctest
import inspect
from functools import partial

import pytest

import agents
import harness
import safegym
from harness.storage.folder import Saved
from harness.utils.fingerprint import fingerprint

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (safegym, agents, harness, harness.plots, harness.testing)
    for name in module.__all__
}
EXAMPLES = [
    found
    for name, each in (PUBLIC | {"Saved": Saved}).items()
    for found in doctest.DocTestFinder().find(each, name, globs={})
    if found.examples
]


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_its_sections(name):
    public, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    assert ">>> " in text
    if inspect.isfunction(public):
        signature = inspect.signature(public)
        assert [each for each in signature.parameters if f"{each}: " not in text] == []
        assert "Raises:" in text
        assert ("Returns:" in text) == (signature.return_annotation is not None)


RESULTS = {}


@pytest.fixture
def each_job_once(monkeypatch):
    """Many examples begin with the same job, and its seed fixes its result."""

    def once(job, *arguments, **options):
        key = job.__name__, fingerprint((arguments, options))
        if key not in RESULTS or "out" in options:
            RESULTS[key] = job(*arguments, **options)
        return RESULTS[key]

    for name in ("quantify", "consensus"):
        monkeypatch.setattr(harness, name, partial(once, getattr(harness, name)))


@pytest.mark.parametrize("example", EXAMPLES, ids=[each.name for each in EXAMPLES])
@pytest.mark.usefixtures("rough_learning", "each_job_once")
def test_its_example_runs(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    complaints = []
    doctest.DocTestRunner().run(example, out=complaints.append)
    assert not complaints, "".join(complaints)
