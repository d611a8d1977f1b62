# Workers in Grid Engine jobs, which the run submits, replaces and cancels
_target_: gue_sim.clusters.systems.SGE
queue: null  # queue (-q); null is the site's default
account: null  # project to charge (-P); null is the site's default
cores: 4  # cores for each job, which runs one single-threaded worker on each core
memory: 16GB  # memory for each job; it is divided by the cores and requested as h_vmem
walltime: "04:00:00"  # each job's time limit, as HH:MM:SS, D-HH:MM:SS or seconds; the whole study may take longer
jobs: 4  # how many jobs to keep queued or running
prologue: []  # shell lines to run before the workers, such as 'module load python'
directives: []  # more directives, such as '-l mem_free=4G'
skip: []  # leave out the generated directives that contain any of these, such as 'h_vmem'
interface: null  # network interface of the scheduler and the workers, such as ib0; null is the default route's
host: null  # the name or address at which compute nodes reach this machine; null uses the interface's address
folder: .  # a folder that the compute nodes can also reach; it holds the keys, scripts and logs during the run
tls: true  # encrypt and authenticate all connections with a key made for this run
parallel_environment: smp  # a parallel environment (-pe) that keeps a job on one node; `qconf -spl` lists them
