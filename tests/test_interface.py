"""The public interface is a promise. `python -m tests.test_interface` prints today's, to add lines from."""

import importlib
import inspect
from pathlib import Path

import attrs

from clic.answers.associate import Association, Associations
from clic.answers.consensus import Agreement
from clic.answers.dependence import Independence
from clic.answers.impute import Imputation
from clic.answers.predict import Prediction
from clic.answers.resolutions import HowMany, Resolutions
from clic.answers.robustness import Sensitivity
from clic.cli.commands import cli
from clic.plugin.registry import registry
from clic.report.summary import Summary

MODULES = [
    "clic",
    *(f"clic.{name}" for name in ("partitions", "prior", "plot", "testing", "plugin", "plugin.maths", "plugin.engine")),
    *(f"clic_plugins.{name}" for name in ("kernels", "rho", "schedules", "losses", "dependence")),
]


def signature(function):
    found = inspect.signature(getattr(function, "py_func", function))
    plain = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(found.replace(parameters=plain, return_annotation=found.empty))


def members(name, cls):
    for member, value in inspect.getmembers(cls):
        if not member.startswith("_"):
            yield f"{name}.{member}{signature(value) if inspect.isfunction(value) else ''}"


def interface():
    for module in map(importlib.import_module, MODULES):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            built_by_users = attrs.has(value) if inspect.isclass(value) else key != "hookimpl"
            yield name + (signature(value) if callable(value) and built_by_users else "")
            if (
                inspect.isclass(value)
                and module.__name__.partition(".")[0] == "clic"
                and not issubclass(value, Exception)
            ):
                yield from members(name, value)
    for cls in (
        Prediction,
        Summary,
        Agreement,
        Association,
        Associations,
        Imputation,
        Independence,
        Resolutions,
        HowMany,
        Sensitivity,
    ):
        yield from members(cls.__name__, cls)
    for (kind, name), entry in sorted(registry().entries.items(), key=lambda item: item[0]):
        if entry.distribution == "clic-multiview":
            yield f"{kind} {name!r} is {entry.cls.__name__}"
    for name, command in cli.commands.items():
        yield f"clic {name} {' '.join('/'.join(each.opts) for each in command.params)}".strip()


def test_the_public_interface_is_the_pinned_one():
    assert list(interface()) == (Path(__file__).parent / "data" / "interface.txt").read_text().splitlines()


def test_a_fits_attributes_are_there(fit):
    assert {key for key in vars(fit) if not key.startswith("_")} >= {
        "views",
        "kernels",
        "settings",
        "finished",
        "approximate",
        "path",
    }


if __name__ == "__main__":
    print(*interface(), sep="\n")
