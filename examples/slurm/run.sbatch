#!/bin/bash
# One run on one node, over as many jobs as it takes:   sbatch run.sbatch RUN.toml
# The array's jobs run one after the other. Each goes on from the last one's checkpoints, and any
# that come after the end only print the results.
#SBATCH --array=1-5%1
#SBATCH --cpus-per-task=16
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --output=redxr-%A-%a.log

exec redxr run "$@"
