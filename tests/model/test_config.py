import json
import pickle
import subprocess
import sys

import attrs
import pytest
from hypothesis import given
from hypothesis import strategies as st

import clic
from clic.model.serialize import decode, encode
from clic.plugin import registry
from clic_plugins.kernels import Counts, Gaussian, Mixed, Regression
from clic_plugins.rho import GammaRho, GridRho, Independent

numbers, names = st.floats(1e-9, 1e9), st.text(min_size=1).filter(lambda name: "\0" not in name)
simple = st.one_of(
    st.builds(Gaussian, st.sampled_from(["shared", "full"]), st.booleans(), mean_sd=st.none() | numbers),
    st.builds(Regression, st.lists(names, min_size=1)),
    st.builds(Counts, st.none() | names),
)
kernels = simple | st.builds(Mixed, st.dictionaries(names, simple, min_size=1))
views = st.builds(
    clic.View, names, kernels, numbers | st.builds(clic.GammaPrior, numbers), st.none() | st.integers(1, 99)
)
rhos = (
    st.builds(GammaRho, numbers, numbers) | st.builds(GridRho, st.lists(numbers, min_size=1)) | st.just(Independent())
)


@given(st.builds(clic.Model, st.dictionaries(names, views, min_size=1, max_size=3), rhos))
def test_a_model_survives_json_and_pickle(model):
    again = decode(json.loads(json.dumps(encode(model), allow_nan=False)))
    assert again == model == pickle.loads(pickle.dumps(model))
    assert list(again.views) == list(model.views)
    assert hash(again) == hash(model)


def test_names_stand_for_plugins_and_configs_are_frozen():
    model = clic.Model({"a": clic.View("x", "gaussian")}, "independent")
    assert (model.views["a"].kernel, model.rho) == (Gaussian("shared"), Independent())
    with pytest.raises(attrs.exceptions.FrozenInstanceError):
        model.views["a"].gamma = 2


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: clic.View([]), "View.columns"),
        (lambda: clic.View("x", gamma=0), "View.gamma.*positive"),
        (lambda: clic.View("x", components=0), "View.components"),
        (lambda: clic.View("x", components=10**6), "limit of 2,000"),
        (lambda: clic.View("x", "gausian"), "Did you mean 'gaussian'"),
        (lambda: clic.View("x", "regression"), r"Regression\(on=...\)"),
        (lambda: clic.View("x", Gaussian), "rather than the class"),
        (lambda: clic.View("x", GammaRho()), "Expected a kernel"),
        (lambda: clic.View("x", power=0), "View.power.*positive"),
        (lambda: clic.View("x", power=1.5), "View.power.*at most 1"),
        (lambda: clic.View("x", power="high"), 'View.power, unless it is "auto"'),
        (lambda: clic.Model({"a": clic.View("x", adjust="a")}), "cycle: 'a' adjusts for 'a'"),
        (lambda: clic.Model({"a": clic.View("x", adjust="b"), "b": clic.View("y", adjust="a")}), "cycle"),
        (lambda: clic.GammaPrior(1, -1), "GammaPrior.rate"),
        (lambda: clic.Model({}), "at least one"),
        (lambda: clic.Model({"a": "x"}), "must be a clic.View"),
        (lambda: clic.Model({1: clic.View("x")}), "must be text"),
        (lambda: clic.Model({"a": clic.View("x")}, rho=2.0), "Expected a rho"),
        (lambda: clic.Model(dict.fromkeys(map(str, range(101)), clic.View("x"))), "limit of 100"),
    ],
)
def test_bad_configs_are_refused_when_built(build, message):
    with pytest.raises(clic.ClicError, match=message):
        build()


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, ("auto", None, 1)),
        ({"gamma": 2}, ("auto", None, 1)),
        ({"kernel": "gaussian"}, (None, 20, 1)),
        ({"components": 5}, (None, 5, 1)),
        ({"power": 0.5}, (None, None, 0.5)),
        ({"power": "auto"}, (None, None, "auto")),
        ({"clusters": None}, (None, None, 1)),
        ({"clusters": 30}, (30, None, 1)),
    ],
)
def test_clusters_are_chosen_unless_a_kernel_a_power_or_components_is_named(settings, expected):
    view, evolved = clic.View("x", **settings), attrs.evolve(clic.View("x"), **settings)
    assert (view.clusters, view.components, view.power) == expected
    assert evolved.clusters == view.clusters and decode(encode(view)) == view


def test_what_was_asked_for_stays():
    assert clic.View("x", components=None).clusters is clic.View("x", power=1).clusters is None
    assert attrs.evolve(clic.View("x", clusters="auto"), kernel="gaussian").clusters == "auto"
    assert clic.View("x", "gaussian", clusters=30).components is None


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"clusters": 0}, "View.clusters"),
        ({"clusters": 2.5}, "View.clusters"),
        ({"clusters": "many"}, "View.clusters"),
        ({"clusters": 6, "components": 5}, "allows only 5"),
        ({"clusters": 2, "power": "auto"}, "Leave it out"),
        ({"known": ["a", "b"]}, "name of a column"),
        ({"clusters": 4}, "only 3 entities"),
        ({"clusters": 1, "known": "class"}, "has 2 classes"),
        ({"known": "klass"}, "klass"),
    ],
)
def test_impossible_clusters_are_refused(settings, message):
    with pytest.raises(clic.ClicError, match=message):
        clic.sample(clic.Model({"v": clic.View("x", **settings)}), {"x": [1.0, 2, 4], "class": ["a", "b", None]})


def test_views_that_share_a_partition_must_agree_on_its_number():
    with pytest.raises(clic.ClicError, match="same clusters, but 'a' has 2 and 'b' has 3"):
        clic.Model({"a": clic.View("x", clusters=2), "b": clic.View("y", clusters=3)}, dependence="shared")


def test_views_that_adjust_for_each_others_columns_are_refused():
    model = clic.Model({"a": clic.View("x", adjust="y"), "b": clic.View("y", adjust="x")})
    with pytest.raises(clic.ClicError, match="cycle"):
        clic.sample(model, {"x": [1.0, 2, 4], "y": [3.0, 1, 2]})


def test_a_stored_class_is_never_imported():
    with pytest.raises(clic.ClicError, match="Import or define that class"):
        decode({"kind": "kernel", "name": None, "class": "this.Zen", "settings": {}})
    assert "this" not in sys.modules


def test_broken_and_duplicate_plugins_name_their_distribution_and_spare_the_rest(tmp_path):
    offer = "from clic.plugin import *\nclass Mine(Kernel): pass\n@hookimpl\ndef clic_plugins(): return {}\n"
    sources = {
        "cracked": "raise ImportError('no libfoo')",
        "hollow": "",
        "a_copycat": offer.format("{'gaussian': Mine, 'mine': Mine}"),
    }
    for name, source in sources.items():
        (tmp_path / f"{name}.py").write_text(source)
        (info := tmp_path / f"{name}-1.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}-dist\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[clic]\ngaussian = {name}\n")
    program = "import clic; print(*(type(clic.View('x', k).kernel).__name__ for k in ('gaussian', 'mine')))"
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["Gaussian", "Mine"]
    assert "cracked-dist failed to load (ImportError: no libfoo)" in done.stderr
    assert "hollow-dist failed to load" in done.stderr
    assert "a_copycat-dist registers the kernel 'gaussian', a duplicate of one in clic-multiview" in done.stderr


def test_an_editable_install_that_is_older_than_its_source_says_to_reinstall(monkeypatch):
    older = [point for point in registry.metadata.entry_points(group="clic") if "dependence" not in point.value]
    monkeypatch.setattr(registry.metadata, "entry_points", lambda group: older)
    monkeypatch.setattr(registry, "registry", registry.registry.__wrapped__)
    with (
        pytest.warns(clic.ClicWarning, match="Reinstall"),
        pytest.raises(clic.ClicError, match=r"'product'.*Reinstall"),
    ):
        clic.Model({"a": clic.View("x")})
