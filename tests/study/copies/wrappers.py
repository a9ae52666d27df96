"""Ways of hiding a constant inside a callable, which compose at random."""

import functools
import random
import types

import numpy as np

import simstudy
from simstudy.study.plan import make_plan


def call(inner, sample):
    return inner(sample)


def closure(inner):
    return lambda sample: inner(sample)


def default(inner):
    return lambda sample, *, _inner=inner: _inner(sample)


def partial(inner):
    return functools.partial(call, inner)


def named_partial(inner):
    return functools.update_wrapper(functools.partial(call, inner), call)


def decorator(inner):
    @functools.wraps(call)
    def wrapper(sample):
        return inner(sample)

    return wrapper


def library_decorator(inner):
    return np.errstate(all="ignore")(closure(inner))


def cached(inner):
    return functools.cache(closure(inner))


class Holder:
    def __init__(self, inner):
        self.inner = inner

    def __call__(self, sample):
        return self.inner(sample)

    def plain(self, sample):
        return self.inner(sample)

    @np.errstate(all="ignore")
    def decorated(self, sample):
        return self.inner(sample)


def method(inner):
    return Holder(inner).plain


def decorated_method(inner):
    return Holder(inner).decorated


def named_instance(inner):
    return functools.update_wrapper(Holder(inner), call)


def class_method(inner):
    class Made:
        held = staticmethod(inner)

        @classmethod
        @np.errstate(all="ignore")
        def fit(cls, sample):
            return cls.held(sample)

    return Made.fit


def bound_by_hand(inner):
    return types.MethodType(lambda self, sample: inner(sample), Holder(None))


def attribute(inner):
    def function(sample):
        return function.inner(sample)

    function.inner = inner
    return function


def container(inner):
    held = {"steps": [types.SimpleNamespace(inner={inner})]}
    return lambda sample: next(iter(held["steps"][0].inner))(sample)


def ufunc(inner):
    return np.frompyfunc(inner, 1, 1)


WRAPPERS = [
    *(closure, default, partial, named_partial, decorator, library_decorator, cached, Holder),
    *(method, decorated_method, named_instance, class_method, bound_by_hand, attribute),
    *(container, ufunc),
]


def compositions():
    """Each wrapper alone, and then seeded stacks of them."""
    rng = random.Random(20)
    stacks = [rng.choices(WRAPPERS, k=rng.randint(2, 6)) for _ in range(150)]
    return [[each] for each in WRAPPERS] + stacks


def wrapped(stack, constant):
    return functools.reduce(lambda inner, wrap: wrap(inner), stack, lambda sample: constant)


def model(rng):
    return simstudy.Sample(y=rng.normal(size=3), truth=0)


def address(stack, constant):
    study = simstudy.Study(model=model, estimators={"own": closure(wrapped(stack, constant))})
    return make_plan(study).cells[0].addresses["own"]


if __name__ == "__main__":
    import wrappers  # under the name that the tests know it by

    print(*(wrappers.address(stack, 1) for stack in wrappers.compositions()))
