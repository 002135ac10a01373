#!/bin/bash
# Usage, with `sbc` on the PATH:
#   sbatch study.sbatch STUDY STORE                           on this job's own cores
#   sbatch -c 1 study.sbatch STUDY STORE --cluster FILE       on further jobs
#
# Shortly before its time limit the job stops the run and requeues itself. After that, or any
# other requeue, the same command resumes from the store.
#SBATCH --job-name=sbc
#SBATCH --nodes=1
#SBATCH --cpus-per-task=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@60
#SBATCH --open-mode=append

set -u
study=${1:?Give the study file} store=${2:?Give the store}
shift 2
restarts=${SLURM_RESTART_COUNT:-0}
most_restarts=20

options=() where=(--workers "${SLURM_CPUS_PER_TASK:-1}")
for option in "$@"; do
    case $option in
    --cluster* | --scheduler* | --workers*) where=() ;;
    --overwrite) ((restarts == 0)) || continue ;; # It would throw away the earlier turns' work.
    esac
    options+=("$option")
done

# Compiled kernels suit one processor, and their cache takes no lock: keep it on the node.
export NUMBA_CACHE_DIR=${NUMBA_CACHE_DIR:-${TMPDIR:-/tmp}/sbc-kernels-$USER}

sbc run "$study" --out "$store" --no-prefect "${where[@]}" "${options[@]}" &
run=$!

out_of_time=false
trap 'out_of_time=true; kill -TERM "$run"' USR1
trap 'kill -TERM "$run"' TERM
wait "$run"
status=$?
while kill -0 "$run" 2>/dev/null; do # A signal ends `wait` before the run has ended.
    wait "$run"
    status=$?
done

if $out_of_time && ((status > 128 && restarts < most_restarts)); then
    echo "Out of time: requeueing to resume."
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
