"""Rerun the paper's experiments, and the tables of docs/evidence/paper.md."""

from benchmarks._harness import run_parts
from benchmarks.paper import estimation, testing

if __name__ == "__main__":
    experiments = (
        estimation.publish_errors,
        estimation.publish_wrong_model,
        estimation.publish_pairs,
        testing.publish_power,
        testing.publish_quantiles,
        testing.publish_predictions,
        testing.publish_coverage,
        estimation.publish_timings,
        estimation.publish_blogs,
    )
    run_parts(__doc__, experiments)
