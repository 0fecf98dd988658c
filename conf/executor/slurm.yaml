## Slurm
# Set by `executor=slurm`.
name: slurm
# One partition, or several as in `short,long`. By default the cluster's.
partition: null
# Each job's time limit: minutes, `H:MM:SS` or `D-HH:MM:SS`.
time: 60
# Each job's memory, such as `4G`. By default the cluster's.
memory: null
# Each job's CPUs, with one worker on each.
cpus: 1
# The number of jobs in the array. By default enough for each to take about ten minutes.
jobs: null
# The most jobs that run at once.
max_parallel: 256
# With `false`, the command returns as soon as the jobs are submitted.
wait: true
# Any other option of `sbatch`, as in `executor.options.account=stats`.
options: {}
