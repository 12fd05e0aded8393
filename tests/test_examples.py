"""Each public function and class has an example in its docstring, and that example runs."""

import doctest
import inspect

import brian2 as b2
import matplotlib.pyplot as plt
import numpy as np
import pytest

import brian_dendbal as db

MODULES = {"db": db, "stdp": db.stdp, "measures": db.measures, "plots": db.plots}
PUBLIC = {
    f"{prefix}.{name}": member
    for prefix, module in MODULES.items()
    for name in module.__all__
    if inspect.isfunction(member := getattr(module, name)) or inspect.isclass(member)
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = dict(b2=b2, np=np, plt=plt, ms=b2.ms, Hz=b2.Hz, **MODULES)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example, out=report.append)
    plt.close("all")
    assert attempted and not failed, "".join(report)
