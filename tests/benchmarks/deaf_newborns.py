"""False passes and the time to refer, on simulated deaf newborns in a busy ward.

python -m tests.benchmarks.deaf_newborns [plain|pickup EARS ALPHA]

`pickup` stands for the babies who have pickup or a microphonic, and `plain` for the rest.
"""

import itertools
import sys
from collections import Counter

import numpy as np

from eegd.simulation.newborn import Newborn
from eegd.simulation.world import AUDIO_RATE_HZ
from tests.benchmarks.babies import busy_ward, deaf_ears
from tests.benchmarks.runner import on_all_cores, upper_bound
from tests.rigless import newborn_screen

RUNS = [("plain", 100, 0.001), ("pickup", 3000, 0.001), ("pickup", 60, 0.05)]


def generators(seed):
    """The baby's, and the onsets'."""
    return np.random.default_rng([1, seed]).spawn(2)


def group_of(seed):
    ear = deaf_ears(generators(seed)[0])["left"]
    return "pickup" if ear.pickup_uv or ear.microphonic_uv else "plain"


def one_baby(case):
    """Each ear's outcome, seconds and p-value."""
    seed, alpha = case
    baby_rng, onset_rng = generators(seed)
    ears = deaf_ears(baby_rng)
    head = Newborn(ears, AUDIO_RATE_HZ, baby_rng, busy_ward(baby_rng))
    screen = newborn_screen(head, onset_rng, alpha=alpha)
    findings = map(screen.finding, ears)
    return [(screen.judgement(f.side).outcome, f.seconds, f.p_value) for f in findings]


def measure(group, count, alpha):
    seeds = (seed for seed in itertools.count() if group_of(seed) == group)
    cases = [(seed, float(alpha)) for seed in itertools.islice(seeds, int(count) // 2)]
    outcomes, seconds, p_values = zip(*itertools.chain(*on_all_cores(one_baby, cases)), strict=True)
    print(
        f"{group}, alpha {alpha}: {dict(Counter(outcomes))}; passes under "
        f"{upper_bound(outcomes.count('pass'), len(outcomes)):.2%}; median "
        f"{np.median(seconds):.0f} s; {np.sum(np.less_equal(p_values, 0.05))} with p <= 0.05"
    )


def main(*run):
    for each in [run] if run else RUNS:
        measure(*each)


if __name__ == "__main__":
    main(*sys.argv[1:])
