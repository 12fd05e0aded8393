"""`start=` and `build(run)` against the interpreter, with one thing changed between the two runs."""

import grammar
import one_change
import pytest
from brian2 import ms
from interpreted import Reference
from interpreter import SpikeIsLost

import brian_dendbal as db


def train(model, start=None):
    arguments, data = grammar.arguments_of(*model)
    return db.train(data=data, start=start, progress=False, **arguments)


def reference_for(model):
    """The interpreter takes what is random from a fresh network with the first run's seed, since masks are kept."""
    arguments, data = grammar.arguments_of(*model)
    config = db.configure(**arguments | {"seed": 0, "form": "stepwise"})
    drawn = db.build(config, db.training_images(config, 1, data)).state()
    return Reference(db.configure(**arguments), data, drawn)


def compare(first, second, builds=False):
    run, before = train(first), reference_for(first).run()
    before.assert_end(run.state, "windowed", "in the first run")

    after = reference_for(second)
    try:
        after.starting_from(before, grammar.STORED_TIMES).run()
    except SpikeIsLost:
        with pytest.raises(db.DendbalError, match="on_pre"):
            train(second, start=run)
        return
    after.assert_end(train(second, start=run).state, "windowed", "after start=")
    if builds:
        model = db.build(run, db.training_images(run.config, grammar.IMAGES + 1, grammar.task_of(first[0])[1]))
        model.network.run(grammar.STEPS * grammar.IMAGES * ms, namespace={})
        after.assert_end(model.state(), "windowed", "after build(run)")


@pytest.mark.thorough
@pytest.mark.parametrize("change", ["nothing", "projection's delay", "connect"])
def test_one_example(change):
    compare(*one_change.example(change, 0), builds=change == "nothing")


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("change", one_change.CHANGES)
def test_each_change(change, number):
    compare(*one_change.example(change, number), builds=change == "nothing")


@pytest.mark.parametrize("number", grammar.numbers(thorough=1, slow=4, first=grammar.BRIANS_LANGUAGE + 100))
def test_a_circuit_in_brians_language_goes_on(number):
    compare(grammar.model(number), grammar.model(number), builds=True)
