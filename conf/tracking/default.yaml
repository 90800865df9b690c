uri: null      # MLFLOW_TRACKING_URI if set, else SQLite in the working folder
patience: 180  # seconds to wait for a server that has gone away
