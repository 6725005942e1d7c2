#!/bin/bash
# One run in N parts, side by side:   sbatch --array=1-N parts.sbatch N RUN.toml
# Submit it again to finish parts that met the wall time. `--array=3,7` takes only those two.
#SBATCH --cpus-per-task=4
#SBATCH --mem=4G
#SBATCH --time=04:00:00
#SBATCH --output=redxr-%A-%a.log

count=$1
shift
exec redxr run "$@" --part "$SLURM_ARRAY_TASK_ID/$count" --out "parts/$SLURM_ARRAY_TASK_ID.zarr"
