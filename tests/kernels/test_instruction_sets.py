"""A path is chosen only if the processor has every feature that the compiler may use in it."""

import platform
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from sscp_cli import kernels

SOURCE = Path(kernels.__file__).parent
# Prints the choice on a processor that lacks only the feature in each argument.
CHOOSER = r"""
#include <stdio.h>
#include <string.h>
static const char *lacking;
#define __builtin_cpu_supports(feature) strcmp(feature, lacking)
#include "instruction_sets.h"
int main(int count, char **arguments) {
    for (int i = 1; i < count; i++) {
        lacking = arguments[i];
        printf("%d\n", best_instruction_set());
    }
}
"""
# CRC32 is part of SSE4.2, and the check for AVX includes XSAVE.
CHECKED_WITH_OTHERS = {"crc32", "xsave"}


def gcc(*arguments, text=""):
    command = ["gcc", f"-I{SOURCE}", "-march=x86-64", "-xc", *arguments, "-"]
    return subprocess.run(command, input=text, text=True, capture_output=True, check=True).stdout


def features_allowed_by(attribute):
    """Those that the attribute names and those that they imply, by the compiler's own macros."""
    expanded = gcc("-E", "-P", text=f'#include "instruction_sets.h"\n{attribute}').splitlines()[-1]
    flags = [f"-m{name}" for name in re.findall(r'"([\w.]+)"', expanded)]
    added = set(gcc("-E", "-dM", *flags).splitlines()) - set(gcc("-E", "-dM").splitlines())
    names = re.findall(r"#define __(?!FP_)(\w+)__ 1$", "\n".join(added), re.MULTILINE)
    return {name.lower().replace("_", ".") for name in names} - CHECKED_WITH_OTHERS


@pytest.mark.skipif(
    (platform.system(), platform.machine()) != ("Linux", "x86_64") or not shutil.which("gcc"),
    reason="needs GCC on x86-64 Linux",
)
def test_a_processor_that_lacks_any_one_feature_gets_a_path_without_it(tmp_path):
    avx2, avx512 = features_allowed_by("TARGET_AVX2"), features_allowed_by("TARGET_AVX512")
    assert {"avx2", "bmi", "popcnt"} < avx2 < avx512
    expected = {"none": "avx512"} | dict.fromkeys(avx512, "avx2") | dict.fromkeys(avx2, "baseline")
    gcc("-o", tmp_path / "chooser", text=CHOOSER)
    printed = subprocess.check_output([tmp_path / "chooser", *expected]).split()
    assert dict(zip(expected, (kernels.LEVELS[int(level)] for level in printed))) == expected


def test_features_are_allowed_in_one_file_only():
    allowing = [path.name for path in SOURCE.glob("*.[ch]") if "target(" in path.read_text()]
    assert allowing == ["instruction_sets.h"]
