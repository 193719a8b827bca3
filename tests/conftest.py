import gc
import os
import ssl
from functools import cache
from pathlib import Path

for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[name] = "1"  # the tests already run in parallel

import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402
from support.guard import sitecustomize  # noqa: E402

os.environ["PYTHONPATH"] = str(Path(sitecustomize.__file__).parent)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each subprocess compiles the whole package again
gc.set_threshold(200_000)  # the default of 700 objects costs over a twentieth of the tests' time
settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--seeds", default="0", help="run each statistical test with this seed, or a range such as 1-20")


def pytest_generate_tests(metafunc):
    if "random_seed" in metafunc.fixturenames:
        first, _, last = metafunc.config.getoption("seeds").partition("-")
        seeds = range(int(first), int(last or first) + 1)
        cases = [pytest.param(seed, id=f"seed{seed}", marks=pytest.mark.statistical) for seed in seeds]
        metafunc.parametrize("random_seed", cases, indirect=True, scope="module")


def pytest_collection_finish():
    gc.freeze()  # the imported modules stay to the end, so no collection needs to visit them


@pytest.fixture(scope="session", autouse=True)
def _caches():
    """Results that are the same in every test, and that would otherwise be computed in hundreds of them."""
    from dateutil.parser import isoparse
    from qiskit_ibm_runtime.utils.converters import utc_to_local
    from support.trials import cached_costs
    from typer.main import get_command

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("qfd_qiskit.diagnosis.trial._simulate_costs", cached_costs)
        patch.setattr("typer.main.get_command", cache(get_command))  # it builds the command line's parser
        # IBM's client converts thousands of equal dates each time it reads a calibration.
        patch.setattr("dateutil.parser.isoparse", cache(isoparse))
        patch.setattr("qiskit_ibm_runtime.utils.converters.utc_to_local", cache(utc_to_local))
        yield


@pytest.fixture(scope="module")
def random_seed(request):
    """The seed of a statistical test, which must pass with any other: see support/statistics.py."""
    return request.param


@pytest.fixture(autouse=True)
def guard_log(tmp_path_factory, tmp_path, monkeypatch):
    """Every test runs in a folder of its own, with no account and no proxy, and must stay on loopback."""
    home = tmp_path_factory.mktemp("home")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLCONFIGDIR", str(tmp_path_factory.getbasetemp() / "matplotlib"))
    monkeypatch.setenv("HOME", str(home))
    for name in list(os.environ):
        if name.startswith(("QISKIT_IBM", "QFD_TRACEBACK")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    log = home / "blocked"
    monkeypatch.setenv("QFD_TEST_GUARD_LOG", str(log))
    yield log
    assert not log.exists(), f"the test tried to reach {log.read_text()}"


@pytest.fixture(autouse=True)
def _saved_figures_keep_default_margins(request, monkeypatch):
    """Fitting the margins is half the work of saving a figure. Outside tests/report, it is drawn without that."""
    if request.path.is_relative_to(Path(__file__).parent / "report"):
        return
    from matplotlib.figure import Figure

    def savefig(figure, *arguments, **options):
        figure.set_layout_engine(None)
        Figure.savefig(figure, *arguments, **options)

    monkeypatch.setattr("qfd_qiskit.report.figures.canvas.NotebookFigure.savefig", savefig)


@pytest.fixture
def qfd(capsys):
    """Runs the command line in this process, and gives its status and both streams."""
    from types import SimpleNamespace

    from qfd_qiskit.cli import main

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert "Traceback" not in err, err
        assert "error: unexpected" not in err, err
        return SimpleNamespace(status=ending.value.code, out=out, err=err, text=" ".join((out + err).split()))

    return call


@pytest.fixture
def ibm(monkeypatch, tmp_path):
    """The mock server for IBM's service, with an account in the environment. Its token must reach no file."""
    from support.mock_server import TOKEN, MockServer
    from support.timeouts import extend_timeouts

    # The server speaks plain HTTP, but the client would parse all root certificates several times for each connection.
    monkeypatch.setattr(ssl.SSLContext, "load_verify_locations", lambda *_, **__: None)
    service = MockServer()
    extend_timeouts(monkeypatch, service)
    for name, value in service.environment().items():
        monkeypatch.setenv(name, value)
    yield service
    service.stop()
    assert not [path for path in tmp_path.rglob("*") if path.is_file() and TOKEN.encode() in path.read_bytes()]
