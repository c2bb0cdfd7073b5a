#!/usr/bin/env bash
# Runs the kernels' tests on a copy of the package that is compiled with sanitizers.
# Usage: sanitize.sh PYTHON [PYTEST OPTIONS], or `make sanitize`.
set -euo pipefail
python=$1
shift
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cd "$(dirname "$0")/../.."
cp -r sscp_cli tests pyproject.toml "$copy"
cd "$copy"
rm -f sscp_cli/kernels/*.so

headers=$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')
gcc -shared -fPIC -O1 -g1 -ffp-contract=off -fno-math-errno -Wall -Wextra -Werror \
    -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer \
    -isystem "$headers" sscp_cli/kernels/native.c -o sscp_cli/kernels/_native.so -lm

# Python and Arrow must take their memory from malloc for it to be watched. Python frees little at
# exit, so leaks are not reported. The C++ library is loaded first for Arrow's exceptions.
sanitized() {
    LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so.6)" \
        ASAN_OPTIONS=detect_leaks=0:malloc_context_size=5 UBSAN_OPTIONS=print_stacktrace=1 \
        PYTHONMALLOC=malloc ARROW_DEFAULT_MEMORY_POOL=system PYTHONPATH="$copy" SSCP_KERNELS= \
        "$python" "$@"
}
# Were the copy not the one loaded, the tests would be skipped or would prove nothing.
sanitized -c 'from sscp_cli.kernels import native; assert native.__file__.endswith("/_native.so")'
sanitized -m pytest --quiet --capture=sys tests/kernels "$@"
