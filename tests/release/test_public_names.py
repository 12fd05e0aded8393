"""The names, arguments and flags of each release are still there, and stored classes keep to their schema."""

import dataclasses
import functools
import inspect
import json
from pathlib import Path

import numpy as np
import pytest

import brian_dendbal as db
from brian_dendbal.circuit import schema
from brian_dendbal.cli import main


@pytest.fixture(params=["0.2.0", "0.3.0"])
def released(request):
    return json.loads((Path(__file__).parent / request.param / "public-names.json").read_text())


def arguments(signature):
    """The positional names in their order, all names, and those without a default."""
    items = [item.strip() for item in signature.split(",") if item.strip()]
    names = [item.removesuffix("=...") for item in items]
    starred = [place for place, name in enumerate(names) if name.startswith("*")]
    needed = {item for item in items if not item.endswith("=...") and not item.startswith("*")}
    return names[: min(starred, default=len(names))], set(names) - {"*"}, needed


def signature_of(function):
    parameters = [
        item.replace(annotation=item.empty, default=item.empty if item.default is item.empty else ...)
        for item in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(parameters))[1:-1].replace("Ellipsis", "...")


def test_every_name_is_there_and_takes_its_arguments(released):
    model = db.build(db.configure("bars", size=2), np.eye(4))
    for name, signature in released["names"].items():
        *path, last = name.split(".")
        owner = functools.reduce(getattr, path, db)
        if inspect.ismodule(owner) and last != "__version__":
            assert last in owner.__all__, name
        if signature is None:
            fields = getattr(owner, "__dataclass_fields__", ())
            assert last in fields or hasattr(model if owner is db.Model else owner, last), name
            continue
        old_order, old_names, old_needed = arguments(signature)
        order, names, needed = arguments(signature_of(getattr(owner, last)))
        assert order[: len(old_order)] == old_order and names >= old_names and needed <= old_needed, name


def test_every_parameter_scheme_and_rule_is_there(released):
    assert vars(db.configure("bars").parameters).keys() >= set(released["parameters"])
    assert db.SCHEMES.keys() >= set(released["schemes"]) and db.RULES.keys() >= set(released["rules"])


def test_every_flag_is_there(released, capsys):
    for command, flags in released["commands"].items():
        with pytest.raises(SystemExit):
            main([*command.split(), "--help"])
        words = capsys.readouterr().out.replace("[", " ").replace("]", " ").split()
        assert set(flags) <= set(words), command


@pytest.mark.parametrize(
    "record", [schema.CONFIG, schema.PARAMETERS, schema.SCHEME, *schema.TAGGED], ids=lambda record: record.tag
)
def test_each_field_of_a_stored_class_has_its_place_in_the_schema(record):
    listed = [*map(record.attribute, record.keys), *record.never.split()]
    assert sorted(listed) == sorted(field.name for field in dataclasses.fields(record.kind))
