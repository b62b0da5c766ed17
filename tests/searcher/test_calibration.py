import contextlib
import sqlite3
from dataclasses import asdict, replace

import pytest

from calib.runtime.errors import StoreError
from db.shipped.sets import DIRECTORY, shipped_for, shipped_path
from db.store import Store
from searcher.shipping import PRECISION, listed_scorings
from searcher.systems import calibration
from searcher.systems.calibration import calibrate, parameters_for
from searcher.systems.scoring import Scoring, resolve
from tests.db.samples import a_set, dna

UNSHIPPED = Scoring(reward=1, penalty=-3, gap_open=17, gap_extend=9)


@pytest.fixture(autouse=True)
def simulated(monkeypatch):
    """The systems that were calibrated. How well is for the tests of the methods."""
    systems = []

    def estimate(system, **options):
        systems.append(system)
        return a_set(system=system, lambda_=4 / 3, evidence={"counts": [2, 1]})

    monkeypatch.setattr(calibration, "estimate", estimate)
    return systems


def values(parameters):
    return asdict(replace(parameters, system=None))


def test_a_new_system_is_calibrated_once_and_a_warm_store_cannot_be_told_from_a_cold_one(simulated, caplog):
    caplog.set_level("INFO", "searcher")
    cold, warm = (parameters_for(resolve(UNSHIPPED)) for _ in range(2))
    assert len(simulated) == caplog.text.count("calibrating") == 1
    assert values(cold) == values(warm)


def test_a_stored_set_serves_a_multiple_of_its_system(simulated):
    Store().add([a_set(system=dna(gaps=(17, 9)))])
    system = dna(10, gaps=(17, 9))
    found = parameters_for(system)
    assert (found.system, found.lambda_, found.K, simulated) == (system, pytest.approx(0.137), 0.7, [])


def test_a_default_search_simulates_nothing_and_makes_no_store(simulated, store_path):
    assert parameters_for(resolve(Scoring())).source == "shipped"
    assert not simulated and not store_path.exists()


def test_a_stored_set_replaces_a_shipped_one_only_if_it_is_more_precise():
    system = resolve(Scoring())
    for error, source in (0.01, "shipped"), (1e-7, "simulated"):
        Store().add([a_set(system=system, lambda_=0.26, lambda_se=error)])
        assert parameters_for(system).source == source


def test_published_values_are_used_only_on_request_and_where_they_exist():
    assert parameters_for(resolve(Scoring()), published=True).source == "published"
    assert parameters_for(dna(reward=1, penalty=-9), published=True).source == "simulated"


def test_every_listed_system_ships_at_the_stated_precision():
    systems = list(map(resolve, listed_scorings()))
    assert set(map(shipped_path, systems)) == set(DIRECTORY.glob("*.json"))
    for system in systems:
        found = shipped_for(system)
        assert (found.system.key, found.length) == (system.key, None)
        assert 0 < found.lambda_se <= PRECISION * found.lambda_


@pytest.mark.parametrize("fault", ["read-only", "locked", "damaged", "newer"])
def test_a_bad_store_makes_a_search_warn_once_and_go_on(fault, store_path, caplog):
    store = Store(patience=0)
    store.add([a_set()])
    with contextlib.closing(sqlite3.connect(store_path, isolation_level=None)) as other:
        if fault == "read-only":
            store_path.chmod(0o444)
        elif fault == "damaged":
            store_path.write_bytes(store_path.read_bytes()[:5000])
        elif fault == "newer":
            other.execute("UPDATE alembic_version SET version_num = '9000'")
        before = store_path.read_bytes()
        if fault == "locked":
            other.execute("BEGIN EXCLUSIVE")
        assert parameters_for(resolve(UNSHIPPED), store=store).lambda_ == 4 / 3
    (warning,) = (record.getMessage() for record in caplog.records if record.levelname == "WARNING")
    assert fault in warning.replace(str(store_path), "")
    assert store_path.read_bytes() == before


def test_calibrate_always_simulates_and_keeps_its_result_when_it_cannot_save(simulated, store_path, caplog):
    calibrate()
    assert len(Store().parameter_sets()) == 1
    store_path.chmod(0o444)
    assert calibrate().K == 0.7
    assert len(simulated) == 2
    assert "not saved" in caplog.text


def test_calibrate_refuses_an_unreadable_store_before_it_simulates(simulated, store_path):
    store_path.write_text("notes")
    with pytest.raises(StoreError, match="not a parameter store"):
        calibrate()
    assert not simulated
