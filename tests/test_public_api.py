"""The public names and signatures are pinned, and their examples run."""

import doctest
import inspect
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

MODULES = [
    "sibuya_ext",
    *(f"sibuya_ext.{m}" for m in ("credit", "errors", "jumps", "plot", "rates")),
]
PINNED = Path(__file__).with_name("public_api.txt")


def public():
    """Every public function, class and member that the package itself defines."""
    for module in map(import_module, MODULES):
        for name in module.__all__:
            label, thing = f"{module.__name__}.{name}", getattr(module, name)
            if not callable(thing):
                continue
            yield label, thing
            bases = thing.__mro__ if inspect.isclass(thing) else ()
            own = [vars(base) for base in bases if base.__module__.startswith("sibuya_ext")]
            for member in sorted({key for members in own for key in members if key[0] != "_"}):
                yield f"{label}.{member}", getattr(thing, member)


def parameters(thing):
    if not (inspect.isroutine(thing) or inspect.isclass(thing)) or inspect.isdatadescriptor(thing):
        return []
    try:
        listed = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):
        return []
    star = {inspect.Parameter.KEYWORD_ONLY: "*"}
    return [
        star.get(p.kind, "") + str(p.replace(annotation=p.empty)).replace(" ", "") for p in listed
    ]


def test_programs_written_against_a_release_keep_working():
    """A line is a name and its parameters; a star marks those that go by keyword only."""
    current = {label: parameters(thing) for label, thing in public()}
    pinned = {line.split()[0]: line.split()[1:] for line in PINNED.read_text().splitlines()}
    assert {label: current.get(label) for label in pinned} == pinned
    unpinned = [" ".join([label, *current[label]]) for label in current if label not in pinned]
    assert not unpinned, "add to public_api.txt:\n" + "\n".join(unpinned)


def examples():
    """pytest's collector misses docstrings in classes that name a public module as theirs."""
    docs = {inspect.getdoc(thing): label for label, thing in public()}
    return [pytest.param(label, doc, id=label) for doc, label in docs.items() if ">>>" in str(doc)]


@pytest.mark.parametrize(("label", "doc"), examples())
def test_docstring_example(label, doc):
    names = {"np": np}
    for module in map(import_module, [MODULES[0], *(m for m in MODULES if label.startswith(m))]):
        names |= {name: getattr(module, name) for name in module.__all__}
    test = doctest.DocTestParser().get_doctest(doc, names, label, None, 0)
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test).failed == 0
