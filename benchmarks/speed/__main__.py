"""Time skrecip beside its baselines, for docs/evidence/speed.md. Run it on an idle machine."""

from benchmarks._harness import run_parts
from benchmarks.speed.adjusted import publish_adjusted, publish_adjusted_growth
from benchmarks.speed.baselines import publish_baselines
from benchmarks.speed.calls import publish_calls
from benchmarks.speed.targets import publish_targets

if __name__ == "__main__":
    run_parts(
        __doc__,
        [
            publish_targets,
            publish_calls,
            publish_adjusted,
            publish_adjusted_growth,
            publish_baselines,
        ],
    )
