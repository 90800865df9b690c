name: c25
dimension: 30
