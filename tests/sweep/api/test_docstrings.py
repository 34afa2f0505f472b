"""Every public function and class has a docstring that names its arguments, and an example that runs."""

import doctest
import inspect
import re

import numpy as np
import pytest

import sweep

SIR = {"model": {"name": "sir", "days": 40}, "target": {"parameters": {"beta": 0.35, "gamma": 0.2}, "seed": 50}}
ARC = {"model": {"name": "arc"}, "parameters": {"c1": [0, 1.5], "c2": [0, 1]}}
STORES = {
    "comparison": SIR | {"repeats": 2, "grid": {"method": ["aFun", "random"], "budget": 100}},
    "fit": SIR | {"grid": {"method": "aPost", "budget": 300}},
    "front": ARC | {"target": {"minimise": ["h1", "h2"]}, "grid": {"method": "MO-E-EI", "budget": 70}},
    "design": ARC | {"grid": {"method": "design", "design_size": 10, "replicates": 100, "budget": 1000}},
}
PUBLIC = [name for name in sweep.__all__ if name != "__version__"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory, client):
    path = tmp_path_factory.mktemp("examples")
    for name, content in STORES.items():
        sweep.run(content, path / f"{name}.zarr", client, progress=False)
    return path


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_the_example_runs(name, folder, monkeypatch):
    monkeypatch.chdir(folder)
    test = doctest.DocTestParser().get_doctest(getattr(sweep, name).__doc__, {"sweep": sweep, "np": np}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if not name.endswith(("Error", "Options"))])
def test_every_argument_is_described(name):
    public = getattr(sweep, name)
    described = re.findall(r"(?m)^([\w, ]+)\n    \S", inspect.getdoc(public))
    assert set(inspect.signature(public).parameters) <= set(", ".join(described).split(", "))
    assert inspect.isclass(public) or "Returns" in public.__doc__
