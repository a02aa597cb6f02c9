"""A pytest plugin: which tests are collected, and that none is skipped."""

import pytest


def pytest_ignore_collect(collection_path, config):
    """tests/full imports packages that `make test` does not install."""
    if collection_path.name == "full" and config.option.markexpr == "not full":
        return True
    return None


def _fail_if_skipped(report):
    if report.skipped:
        report.outcome, report.longrepr = "failed", f"no test may be skipped: {report.longrepr}"
        vars(report).pop("wasxfail", None)
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _fail_if_skipped((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _fail_if_skipped((yield))
