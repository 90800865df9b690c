name: c20
dimension: 30
