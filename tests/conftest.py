import gc
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

from qptwin.cli import main

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")

USE_JAX = ("twin/", "paper/", "test_authors_training_sets", "test_twin_format", "simulate_train")


def pytest_collection_modifyitems(items):
    """The tests that use JAX come first and together, so that one worker compiles the networks, once."""
    items.sort(key=lambda item: not any(part in item.nodeid for part in USE_JAX))


def pytest_collection_finish():
    """The imported libraries hold half a million objects, which the garbage collector need not keep visiting."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """The tests' simulations are not listed in the user's own cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qptwin._overwrite._simulated_list", lambda: tmp_path_factory.getbasetemp() / "simulated")
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def reference_data():
    """Other people's measurements, which have no licence and so stay outside the repository."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the reference data folder is absent")
    return folder


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command in this process, in an empty folder; gives `.status`, `.out` and `.err`.

    In `.err`, each warning is on one line. `.screen` has the lines of both streams as they were printed.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "120")

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        warnings = re.sub(r"(?m)^warning: .*(\n  .*)+", lambda warning: warning[0].replace("\n  ", " "), err)
        return SimpleNamespace(status=status, out=out, err=warnings, screen=(out + err).splitlines())

    return call
