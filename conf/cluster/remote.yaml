# Use a Dask scheduler that is already running, and leave it running afterwards
_target_: gue_sim.clusters.remote.Remote
address: null  # required: the scheduler's address, such as tcp://node1:8786
tls_ca_file: null  # for a tls:// address: the certificate authority
tls_cert: null  # for a tls:// address: this client's certificate
tls_key: null  # for a tls:// address: this client's private key
timeout: 600  # seconds without any worker, or without an answer from the scheduler, before the run gives up
