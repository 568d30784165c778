import attrs
import numpy as np
import pytest

from clic.partitions import estimate, expected_loss
from clic.plugin import Loss, compiled, positive
from clic.testing.losses import check_loss
from clic_plugins.losses import Fold
from tests.partitions import naive
from tests.partitions.posteriors import simulate


@attrs.frozen
class Plain(Loss):
    power: float = positive(2.0)

    def term(self, proportions, n):
        return proportions**2

    @staticmethod
    def combine(settings, rows, columns, cells, out):
        out[:] = (rows + columns - 2 * cells) ** settings.power


@attrs.frozen
class Compiled(Plain):
    @staticmethod
    @compiled
    def combine(settings, rows, columns, cells, out):
        for i in range(len(out)):
            out[i] = (rows[i] + columns[i] - 2 * cells[i]) ** settings.power


@pytest.mark.parametrize("loss", [*naive.TABLE_LOSSES, *naive.FOLDS, Plain(), Compiled(), "vi"], ids=repr)
def test_sound_losses_pass(loss):
    assert check_loss(loss) is None


def test_plain_and_compiled_losses_agree():
    draws = simulate(30, 40, noisy=0.5)[0]
    plain, fast = (estimate(draws, cls(1.5), starts=3) for cls in (Plain, Compiled))
    np.testing.assert_array_equal(plain, fast)
    assert expected_loss(plain, draws, Plain(1.5)) == pytest.approx(expected_loss(fast, draws, Compiled(1.5)))


def planted(base=Plain, **members):
    return attrs.frozen(type("Planted", (base,), members))()


def writing(formula):
    return staticmethod(lambda _, rows, columns, cells, out: np.copyto(out, formula(rows, columns, cells)))


def test_an_error_in_a_plain_loss_reaches_the_caller_through_the_search():
    with pytest.raises(ZeroDivisionError):
        estimate([[0, 0, 1]], planted(combine=writing(lambda *_: 1 / 0)))


@attrs.define
class Mutable(Loss):
    a: float = 1.0


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (Mutable(), "attrs.frozen"),
        (planted(Loss), "must define term"),
        (planted(linear=True), "not a weighted sum"),
        (planted(term=lambda self, p, n: p[1:]), "one finite number"),
        (planted(term=lambda self, p, n: p.missing), "AttributeError"),
        (planted(combine=writing(lambda r, c, x: 2 * x - r - c)), "not be negative"),
        (planted(combine=writing(lambda r, c, x: r + c - x)), "equal partitions"),
        (planted(combine=writing(lambda r, c, x: (r + c - 2 * x) / (1 - x))), "finite"),
        (planted(combine=writing(lambda r, c, x: r + c[0] - 2 * x)), "on its own"),
        (planted(combine=writing(lambda r, c, x: np.add(r, c, out=r) - 2 * x)), "must not change"),
        (planted(combine=staticmethod(lambda _, r, c, x, out: r + c - 2 * x)), "write into"),
        (planted(Fold, pair_costs=lambda self, d: (np.triu(d), 1 - d)), "symmetric"),
        (planted(Fold, pair_costs=lambda self, d: (d, d - 1)), "negative"),
        (planted(Fold, pair_costs=lambda self, d: (d * d[0, -1], 1 - d)), "order"),
    ],
)
def test_planted_bugs_are_caught(loss, message):
    with pytest.raises(AssertionError, match=message):
        check_loss(loss)
