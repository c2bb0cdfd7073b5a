"""The compiled kernels. Everything else about the package is in pyproject.toml."""

import sysconfig
from glob import glob

from setuptools import Extension, setup

# With the stable ABI, one wheel serves Python 3.11 and later. A free-threaded Python has none.
is_stable = not sysconfig.get_config_var("Py_GIL_DISABLED")

kernels = Extension(
    "sscp_cli.kernels._native",
    sources=["sscp_cli/kernels/native.c"],
    depends=sorted(glob("sscp_cli/kernels/*.h")),
    # Contraction into fused multiply-adds would break error-free arithmetic.
    extra_compile_args=["-O3", "-ffp-contract=off", "-fno-math-errno"],
    libraries=["m"],
    py_limited_api=is_stable,
    optional=True,  # if it cannot be compiled the install goes on, and NumPy does the work
)

setup(
    ext_modules=[kernels],
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if is_stable else {},
)
