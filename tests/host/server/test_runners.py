import sys

import pytest

from myoloop_host.server.runners import run_locally


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks its workers")
def test_a_worker_starts_with_the_slow_imports_done():
    # A worker cannot import a test's functions, so the job is a built-in.
    modules = run_locally(eval, b"set(__import__('sys').modules)")
    assert {"scipy", "onnx", "onnxruntime"} <= modules
