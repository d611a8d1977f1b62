# Workers in Slurm jobs, which the run submits, replaces and cancels
_target_: gue_sim.clusters.systems.Slurm
queue: null  # partition (-p); null is the site's default
account: null  # account to charge (-A); null is the site's default
cores: 4  # cores for each job, which runs one single-threaded worker on each core
memory: 16GB  # memory for each job
walltime: "04:00:00"  # each job's time limit, as HH:MM:SS, D-HH:MM:SS or seconds; the whole study may take longer
jobs: 4  # how many jobs to keep queued or running
prologue: []  # shell lines to run before the workers, such as 'module load python'
directives: []  # more directives, such as '--qos=long'
skip: []  # leave out the generated directives that contain any of these, such as '--mem'
interface: null  # network interface of the scheduler and the workers, such as ib0; null is the default route's
host: null  # the name or address at which compute nodes reach this machine; null uses the interface's address
folder: .  # a folder that the compute nodes can also reach; it holds the keys, scripts and logs during the run
tls: true  # encrypt and authenticate all connections with a key made for this run
