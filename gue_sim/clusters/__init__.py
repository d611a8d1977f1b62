"""Where blocks are computed. `base` has the contract; each file of conf/cluster names one back end."""
