import pytest

from sscp_cli import kernels


@pytest.fixture
def native():
    if kernels.native is None:
        pytest.skip(f"the compiled kernels are not built, or {kernels.VARIABLE} turns them off")
    return kernels.native


@pytest.fixture(params=kernels.LEVELS)
def instruction_set(request, native):
    """Runs the test on each instruction set that this processor has."""
    level = kernels.LEVELS.index(request.param)
    try:
        if native.limit_level(level) != level:
            pytest.skip(f"this processor has no {request.param}")
        yield request.param
    finally:
        kernels._load()


@pytest.fixture
def without_kernels(monkeypatch):
    """Calls a function on the NumPy path."""

    def call(function, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(kernels, "native", None)
            return function(*arguments, **options)

    return call
