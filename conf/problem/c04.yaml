name: c04
dimension: 30
