from myoloop_bridge.console import find_traceback

OUTPUT = (
    "level 1\r\nTraceback (most recent call last):\r\n"
    '  File "main.py", line 8, in <module>\r\n'
    '  File "main.py", line 7, in act\r\n'
    "NameError: name 'servo' isn't defined\r\n"
)


def test_a_traceback_counts_only_once_its_error_has_arrived():
    assert not any(find_traceback(OUTPUT[:end]) for end in range(len(OUTPUT)))
    assert find_traceback(OUTPUT).endswith("in act NameError: name 'servo' isn't defined")


def test_the_repls_own_errors_are_not_the_programs():
    output = 'Traceback (most recent call last):\r\n  File "<stdin>", line 1\r\nSyntaxError: x\r\n'
    assert find_traceback(output) is None
