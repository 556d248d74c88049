"""Run the benchmarks, each in a fresh process, and print their figures."""

import argparse
import multiprocessing
import sys

import torch

from benchmarks import (
    adversary,
    batched,
    constraints,
    coresets,
    evaluator,
    fast_paths,
    first_run,
    host_share,
    known_answers,
    objectives,
    peers,
    places,
    quality,
    reading,
    roofline,
    scale,
    sharding,
    siting,
    steps,
    threats,
    vectors,
    waiting,
)
from benchmarks.harness import processor_name, unset_blas_overrides

JOBS = {
    "twitter": peers.twitter,
    "gains": peers.gains,
    "coreset": peers.coreset,
    "tiny10k": peers.tiny10k,
    "gaussian": peers.gaussian,
    "facility": peers.facility_location,
    "objectives": objectives.against_peers,
    "budget": constraints.greedy_against_peers,
    "quotas": constraints.lower_limits,
    "evaluator": evaluator.many_sets,
    "ioh": evaluator.against_ioh,
    "batched": batched.against_a_loop,
    "pro": scale.pro_against_greedy,
    "tiny50k": scale.tiny50k,
    "images": vectors.images,
    "neighbors": vectors.exact_neighbors,
    "approximate": vectors.approximate_on_cifar,
    "approximate-million": vectors.approximate_on_a_million,
    "small": vectors.small_problem,
    "mapped": vectors.memory_map,
    "accuracy": coresets.accuracy,
    "selector": coresets.large_selection,
    "graph": scale.tenfold_graph,
    "million": scale.million_vectors,
    "influence": scale.influence,
    "reading": reading.twitter_lines,
    "adversary": adversary.against_milp,
    "select": quality.select,
    "hard": quality.hard_cases,
    "towns": known_answers.towns,
    "proofs": known_answers.proofs,
    "tsplib": known_answers.tsplib,
    "pmed": known_answers.p_medians,
    "function": known_answers.own_function,
    "threats": threats.known_answers,
    "threats-large": threats.beside_plain_select,
    "premiums": known_answers.premiums,
    "tradeoff": known_answers.tradeoffs,
    "coverage": constraints.max_coverage,
    "steps": steps.switched_off,
    "constraints": constraints.select,
    "busy": waiting.beside_a_busy_process,
    "start": waiting.start_up,
    "first": first_run.against_release,
    "host": host_share.against_the_release,
    "paths": fast_paths.switched_off,
    "roofline": roofline.estimates,
    "sharding": sharding.tiny50k,
    "siting": siting.against_spopt,
    "radius": siting.large_radius,
    "roads": places.road_network,
    "shards": places.shards,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)} (default: all)")
    parser.add_argument("--device", default="cpu", help="where gpupro runs (default: cpu)")
    arguments = parser.parse_args()
    if unknown := set(arguments.jobs) - set(JOBS):
        parser.error(f"there is no job {unknown.pop()!r}")
    print(f"{processor_name()}, {torch.get_num_threads()} threads, device {arguments.device}")
    unset_blas_overrides()
    failed = []
    for name in arguments.jobs or JOBS:
        print(f"\n## {name}", flush=True)
        job = multiprocessing.get_context("spawn").Process(
            target=JOBS[name], args=[arguments.device]
        )
        job.start()
        job.join()
        failed += [name] if job.exitcode else []
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
