name: c27
dimension: 30
