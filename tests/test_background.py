"""The tests also pass as a background job of a script, which starts with Ctrl-C ignored."""

import subprocess
import sys

from support import ROOT

PYTEST = "import signal, sys, pytest; signal.signal(signal.SIGINT, signal.SIG_IGN); sys.exit(pytest.main())"


def test_the_ctrl_c_tests_pass_when_pytest_starts_with_it_ignored():
    arguments = ["-n0", "-p", "no:cacheprovider", "tests/compare/verdict/test_failures.py", "-k", "ctrl_c"]
    done = subprocess.run([sys.executable, "-c", PYTEST, *arguments], cwd=ROOT, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout.decode(errors="replace")
