"""The docstrings from which the API reference is made."""

import doctest
import functools
import importlib
import inspect
import re

import pytest

from pages import ROOT

MODULES = ["sps_core", "sps_core.methods", "sps_workflow", "sps_workflow.report"]
PUBLIC = {
    f"{module.__name__}.{name}": value
    for module in map(importlib.import_module, MODULES)
    for name in module.__all__
    if callable(value := getattr(module, name))
}
WITHOUT_EXCEPTIONS = [
    name
    for name, value in PUBLIC.items()
    if not (inspect.isclass(value) and issubclass(value, Exception))
]


def sections(value):
    """Of its own docstring in NumPy's style, by title."""
    _, *parts = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(value):
    """The names that have an entry with a text. A record's fields may be listed as attributes."""
    titles = ("Parameters", "Other Parameters", "Attributes")
    text = "\n".join(sections(value).get(title, "") for title in titles)
    entries = re.findall(r"^([\w*\\][\w*\\, ]*)(?::.*)?\n +\S", text, re.M)
    fields = getattr(value, "model_fields", {})
    keys = {name for name, field in fields.items() if field.description}
    return keys | set(re.findall(r"\w+", " ".join(entries)))


def arguments(value):
    """Without those of a constructor that is a built-in's, such as that of `list`."""
    if inspect.isclass(value) and not any(map(inspect.isfunction, (value.__init__, value.__new__))):
        return []
    return [name for name in inspect.signature(value).parameters if not name.startswith("_")]


def docstrings(value):
    """Its own, and those of the members that it has from the project's classes."""
    yield value.__qualname__, value.__doc__
    for owner in getattr(value, "__mro__", ()):
        for name, member in vars(owner).items() if owner.__module__.startswith("sps_") else ():
            if inspect.isroutine(member) or isinstance(
                member, property | functools.cached_property
            ):
                yield f"{owner.__qualname__}.{name}", member.__doc__


EXAMPLES = {
    name: text
    for value in PUBLIC.values()
    for name, text in docstrings(value)
    if ">>>" in (text or "")
}


@pytest.mark.parametrize("name", WITHOUT_EXCEPTIONS)
def test_every_public_function_and_class_has_an_example(name):
    assert ">>>" in sections(PUBLIC[name]).get("Examples", "")


@pytest.mark.parametrize("name", WITHOUT_EXCEPTIONS)
def test_every_argument_is_described(name):
    assert set(arguments(PUBLIC[name])) - described(PUBLIC[name]) == set()


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    (tmp_path / "results").symlink_to(ROOT / "results")
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(EXAMPLES[name], {}, name, None, 0)
    flags, report = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE, []
    result = doctest.DocTestRunner(verbose=False, optionflags=flags).run(test, out=report.append)
    assert not result.failed, "".join(report)
