"""Where chunks are computed: on this machine (`local`), or in a job array (`slurm`)."""
