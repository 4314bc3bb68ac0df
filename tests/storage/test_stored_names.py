"""Classes and attributes may be renamed, each with one line in ``stored_names``, and not without it."""

import ast
import dataclasses
import functools
import importlib
import inspect
import json
import pickle
import re
import textwrap
from pathlib import Path

import dill
import openturns as ot
import pytest
from helpers import event_of, load, run

import otmetais
from otmetais.bridge.printed_forms import python_models
from otmetais.storage import migrations, registry
from otmetais.storage.old_modules import NAMED_MODULES
from otmetais.storage.pickling import Stored, restore
from otmetais.storage.stored_names import CLASSES, FIELDS

DATA = Path(__file__).parents[1] / "data"
USERS_ATTRIBUTE = "project"  # of an algorithm in pickles-3-subclasses


def own_bases(cls):
    return [base for base in cls.__mro__ if base.__module__.startswith("otmetais.")]


@functools.cache
def assigned(code):
    """The attributes of ``self`` that a class or a method assigns, other than caches."""
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(code))))
    targets = [node for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)]
    return {
        one.attr for one in targets if ast.unparse(one.value) == "self" and not one.attr.startswith("_cached")
    }


def known_attributes(cls):
    if dataclasses.is_dataclass(cls):
        return {field.name for field in dataclasses.fields(cls)}
    return {name for base in own_bases(cls) for name in (*assigned(base), *inspect.get_annotations(base))}


def needed_attributes(cls):
    """The fields of a dataclass, or else those that the constructors assign."""
    if dataclasses.is_dataclass(cls):
        return known_attributes(cls)
    needed = set()
    for base in own_bases(cls):
        if "__init__" in vars(base):
            needed |= assigned(base.__init__)
            if "super().__init__" not in inspect.getsource(base.__init__):
                break
    return needed


def stored_classes(base=Stored):
    found = {cls for cls in base.__subclasses__() if cls.__module__.startswith("otmetais.")}
    return found.union(*map(stored_classes, found))


def test_the_table_lists_every_stored_class_once():
    assert sorted(CLASSES.values()) == sorted(cls.__name__ for cls in stored_classes())
    assert len(set(CLASSES.values())) == len(CLASSES)


def test_each_renamed_field_leads_to_an_attribute():
    for name, fields in FIELDS.items():
        cls = registry.REGISTERED[name]
        assert set(fields.values()) <= known_attributes(cls), name
        renamed = registry.renamed_fields(cls)
        assert len(set(renamed.values())) == len(renamed), name


def test_no_stored_class_or_field_is_lost():
    """The list covers the classes that no old pickle of the tests happens to hold."""
    for name, fields in json.loads((DATA / "stored-fields.json").read_text()).items():
        cls = registry.REGISTERED[name]
        attributes = registry.to_attributes(cls, dict.fromkeys(fields))
        assert attributes.keys() - known_attributes(cls) == set(), f"{name} needs a line in FIELDS"


@pytest.mark.parametrize("name", sorted(path.name for path in DATA.glob("pickles-*")))
def test_old_objects_have_the_attributes_of_their_class(name, monkeypatch):
    built = []

    def build(cls, state):
        built.append(registry.build(cls, state))
        return built[-1]

    monkeypatch.setattr(migrations, "build", build)
    load(name)
    assert built
    for instance in built:
        cls = type(instance)
        attributes = {name for name in vars(instance) if name != "this" and not name.startswith("_cached")}
        attributes = {name for name in attributes if not name.startswith("_OpenTURNS")} - {USERS_ATTRIBUTE}
        assert attributes - known_attributes(cls) == set(), cls
        assert {name for name in needed_attributes(cls) if not hasattr(instance, name)} == set(), cls


def test_the_modules_that_pickles_name_answer_for_the_stored_names():
    public = [thing for name in otmetais.__all__ if inspect.isclass(thing := getattr(otmetais, name))]
    assert {cls.__module__.removeprefix("otmetais.") for cls in public} <= NAMED_MODULES
    for name in NAMED_MODULES:
        module = importlib.import_module(f"otmetais.{name}")
        assert all(getattr(module, cls.__name__) is cls for cls in public)
        assert not hasattr(module, "nothing")
    for name in ("kriging.conversion", "surrogate.conversion"):
        module = importlib.import_module(f"otmetais.{name}")
        assert all(callable(getattr(module, cls).at) for cls in ("_PhysicalMean", "_PhysicalMeans"))
    with pytest.raises(ModuleNotFoundError):
        importlib.import_module("otmetais.model.nothing")


def test_a_metamodel_names_no_module_that_could_move():
    metamodel = run(otmetais.AKMCS, event_of("2 - x1", ot.Normal(2))).getMetaModel()
    stored = dill.dumps(python_models([metamodel]))  # as OpenTURNS does, inside its own saved form
    assert set(re.findall(rb"otmetais\.[a-z_.]+", stored)) == {b"otmetais._persistence"}
    assert pickle.loads(pickle.dumps(metamodel))([1.0, 0.0]) == metamodel([1.0, 0.0])


def test_renamed_fields_and_a_users_attributes_stay_apart(monkeypatch):
    """As if ``_maximum_calls`` had been called ``cap``, and a user had taken either name."""
    monkeypatch.setitem(FIELDS, "ReliabilityAlgorithm", {"cap": "_maximum_calls"})
    algo = otmetais.MetaIS(event_of("2 - x1", ot.Normal(2)))
    algo.setMaximumCallsNumber(77)
    algo.cap = "the user's"
    version, name, state = algo.__reduce_ex__(4)[1]
    assert state["cap"] == 77 and "_maximum_calls" not in state
    again = pickle.loads(pickle.dumps(algo))
    assert (again.getMaximumCallsNumber(), again.cap) == (77, "the user's")
    older = restore(version, name, {**state, "_maximum_calls": "the user's too"})
    assert (older.getMaximumCallsNumber(), older._maximum_calls_) == (77, "the user's too")


def test_a_plain_dictionary_is_renamed_too(monkeypatch):
    cls = registry.REGISTERED["FailureRegion"]
    monkeypatch.setitem(FIELDS, "FailureRegion", {**FIELDS.get("FailureRegion", {}), "_probability": "total"})
    region = load("pickles-2-parts.pkl.gz")["region"][0]
    assert type(region) is cls and 0 < region.total < 1


def test_users_subclasses_of_format_3():
    """Dill pickled these classes by value, with the modules that their bases had in that release."""
    algo, report, result_class, metamodel = load("pickles-3-subclasses.pkl.gz")
    assert isinstance(algo, otmetais.KrigingReliabilityAlgorithm) and algo.project == "bridge"
    assert isinstance(algo.getCriterion(), otmetais.UCriterion) and str(algo.getResult()) == report
    assert issubclass(result_class, otmetais.ReliabilityResult)
    assert metamodel([1.0, 0.0])[0] == pytest.approx(1, abs=0.01)


def test_every_kind_of_estimate_of_format_3():
    """The results of Vb-AGP, CE-AMIS, an optimisation and a curve, whose details were dictionaries."""
    for result, report, figures in load("pickles-3-details.pkl.gz"):
        for one in (result, pickle.loads(pickle.dumps(result))):
            assert str(one) == report
            for getter, text in figures.items():
                assert str(getattr(one, getter)()) == text
