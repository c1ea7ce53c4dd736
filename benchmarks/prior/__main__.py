"""Trains the network that ships with the package: python -m benchmarks.prior

Needs METERCAST_DATASETS. Of a data set with a test window, only the days before that window are used.
"""

import argparse
import base64
import textwrap
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.accuracy_data import data_sets
from benchmarks.prior.examples import examples, read_series
from forecasting.models.pooled import prior
from forecasting.models.pooled.network import untrained_weights
from forecasting.models.pooled.training import train

HOMES = ("london_homes_30min", "sydney_homes_30min")
BUSINESSES = ("german_businesses_15min", "german_sites_15min", "steel_plant_15min")
SOLAR = "solar_home_net_30min"
# The rest of its year is kept for benchmarks.accuracy_cases.
SOLAR_DAYS = 240
HEADING = '''"""The network's shipped weights, as half floats. Written by `python -m benchmarks.prior`.

docs/accuracy.md credits the public data that they were trained on.
"""

PRIOR = """
'''


def trained_prior(left_out=(), steps=40_000):
    known = data_sets()
    homes, businesses = (
        [read_series(known[name]) for name in names if name not in left_out] for names in (HOMES, BUSINESSES)
    )
    (solar,) = read_series(known[SOLAR])
    rows = examples(homes, businesses, solar.between(0, solar.first_day + SOLAR_DAYS))
    with threadpool_limits(1):
        return train(untrained_weights(0), rows, steps=steps, rate=3e-3, decay=0.1)


def write_prior(weights, path):
    text = base64.b64encode(weights.astype("<f2").tobytes()).decode()
    path.write_text(HEADING + "\n".join(textwrap.wrap(text, 108)) + '\n"""\n')


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    write_prior(trained_prior(), Path(prior.__file__))
