from functools import partial

from benchmarks.long_term import ORIGINS, States, damped_drift, metercast, papers_pair, score


def test_the_default_beats_the_simple_peers_on_state_totals(datasets):
    states = States(datasets / "data" / "us_states_annual.csv")
    models = [metercast, partial(damped_drift, damping=0), damped_drift, papers_pair]
    forecasts = [{origin: model(states, origin) for origin in ORIGINS} for model in models]
    for ahead in (5, 10):
        (mape, coverage), *peers = (score(states, each, ahead) for each in forecasts)
        assert mape < min(peer_mape for peer_mape, _ in peers)
        assert 75 < coverage < 95
