name: c09
dimension: 30
