name: slurm
partition: null # one, or a list
time: 60 # minutes for each job, or "H:MM:SS"
memory: null # for each job, such as 4G
cpus: 1 # for each job
jobs: null # by default, enough for each to take about ten minutes
max_parallel: 256
wait: true
options: {} # any other sbatch option, as in executor.options.account=stats
