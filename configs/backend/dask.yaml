name: dask
address: null  # a scheduler, such as tcp://node1:8786; null starts a local cluster
