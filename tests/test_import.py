import subprocess
import sys


def test_importing_attaches_the_accessor_and_leaves_the_compiler_unloaded():
    code = (
        "import sys, pypsa; before = set(sys.modules); import pypsa_srpm; pypsa.Network().srpm; "
        "print(sorted({'numba', 'piqp', 'pandapower'} & (set(sys.modules) - before)))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
