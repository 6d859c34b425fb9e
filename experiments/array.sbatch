#!/usr/bin/env bash
# One campaign as a Slurm job array. Each task takes a shard of the frames and writes its own file in FOLDER:
#
#   sbatch --array=0-63 experiments/array.sbatch CAMPAIGN.toml FOLDER [options of gpuseq run]
#   sbatch --array=7,20 experiments/array.sbatch CAMPAIGN.toml FOLDER --shard auto/64    # some of its tasks again
#   gpuseq merge FOLDER -o results.h5
#
# A task that is preempted, requeued or submitted again goes on from its last save, and one that nears its time limit
# saves and requeues itself. Options on sbatch's command line override those below; add --gres=gpu:1 for a GPU.
#SBATCH --job-name=gpuseq
#SBATCH --cpus-per-task=1
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@60
#SBATCH --open-mode=append
set -u
campaign=${1:?give the campaign file} folder=${2:?give the folder for the shards}
shift 2

"${GPUSEQ:-gpuseq}" run "$campaign" --shard auto -o "$folder/" "$@" &
child=$!
out_of_time=
trap 'kill -TERM $child 2>/dev/null' TERM
trap 'out_of_time=yes; kill -TERM $child 2>/dev/null' USR1

# A trapped signal ends `wait` early, while the child is still saving.
while wait $child; status=$?; kill -0 $child 2>/dev/null; do :; done
if [ -n "$out_of_time" ] && [ $status -gt 128 ]; then
  scontrol requeue "${SLURM_ARRAY_JOB_ID}_${SLURM_ARRAY_TASK_ID}"
fi
exit $status
