name: c08
dimension: 30
