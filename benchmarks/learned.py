"""The costs and the soundness of method `learned`, and both methods on closed-form systems.

Name parts to run only those: python -m benchmarks.learned costs soundness closed-form
"""

import tempfile
from statistics import median

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

import harness
from benchmarks.batched import Model
from benchmarks.measuring import ROBOTS, in_new_process, interleaved, run_parts, show
from examples.braking_cars import braking_cars, truly_safe

SEEDS = range(5)
JOB = (
    "import harness, threadpoolctl; threadpoolctl.threadpool_limits(1); "
    "from examples.braking_cars import braking_cars; harness.quantify({}, out={!r})"
)


def costs() -> None:
    """Whole jobs, from start-up on. Simulating is a small part of each."""
    rows = []
    for name, arguments in [
        ("12-D, 40,000 runs", "braking_cars(6), max_runs=40_000"),
        ("2-D, 5,000 runs", "braking_cars(1), max_runs=5000"),
        ("Two robots, ε = 10⁻⁶", f"harness.GymSystem({ROBOTS!r}), 'predictive', epsilon=1e-6"),
    ]:
        with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
            seconds, megabytes, _ = in_new_process("-c", JOB.format(arguments, folder))
            result = harness.load(folder)
            states = result.system.domain.sample(np.random.default_rng(0), 500_000)
            (asking,) = interleaved(lambda r=result, s=states: r.safe_set.contains(s))
        cost = f"{seconds:.1f} s, {megabytes:.0f} MB"
        outcome = f"{result.runs:,} runs, {result.excluded_share:.4f} excluded"
        rows.append([name, outcome, cost, f"{len(states) / asking:,.0f}"])
    show("Method learned", ["job", "", "cost", "contains: states a second"], rows)


def soundness(seeds: int = 200, epsilon: float = 0.01, beta: float = 0.1) -> None:
    """The risk rises smoothly, so every set that is a little too large is a little above ε."""

    def move(states: np.ndarray, _: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.where((rng.random(len(states)) < risk(states))[:, None], 0.0, states)

    def risk(states: np.ndarray) -> np.ndarray:
        return 0.3 * (states**2).mean(axis=1) ** 2

    model = Model(np.zeros(2), np.ones(2), 1, move, lambda states: 1.0 * states.any(axis=1))
    system, starts, rates = model.system(), model.starts(300_000, np.random.default_rng(0)), []
    for seed in range(seeds):
        result = harness.quantify(system, epsilon=epsilon, beta=beta, seed=seed, max_runs=3500)
        if result.certified:
            rates.append(risk(starts[result.safe_set.contains_starts(starts)]).mean() / epsilon)
    false = sum(rate > 1 for rate in rates)
    low, high = stats.binomtest(false, seeds).proportion_ci()
    row = [f"{len(rates)} of {seeds}", f"{median(rates):.2f} ε", f"{false} [{low:.3f}, {high:.3f}]"]
    show(f"Soundness at β = {beta}", ["certified", "median true rate", "false [share]"], [row])


def closed_form() -> None:
    rows = []
    for cars, method, cells in [
        (1, "cover", 64),
        (1, "learned", 0),
        (3, "cover", 8),
        (3, "learned", 0),
        (6, "learned", 0),
    ]:
        system = braking_cars(cars)
        states = system.domain.sample(np.random.default_rng(0), 2_000_000)
        unsafe = ~truly_safe(states)
        delta = system.domain.width / (2 * cells) if cells else None
        results = [harness.quantify(system, None, method, delta=delta, seed=seed) for seed in SEEDS]
        held = [result.candidate.contains(states) for result in results]
        rows.append(
            [
                str(2 * cars),
                f"{method}, {cells} cells an axis" if cells else method,
                f"{sum(result.certified for result in results)} of {len(results)}",
                f"{median(result.runs for result in results):,}",
                f"{median(1 - each.mean() for each in held):.4f}",
                f"{unsafe.mean():.4f}",
                f"{median(unsafe[each].mean() for each in held):.1e}",
            ]
        )
    header = [
        "dimensions",
        "method",
        "certified",
        "runs",
        "excluded",
        "truly unsafe",
        "true failure rate in set",
    ]
    show("Braking cars, ε = 0.001", header, rows)


if __name__ == "__main__":
    run_parts({"costs": costs, "soundness": soundness, "closed-form": closed_form})
