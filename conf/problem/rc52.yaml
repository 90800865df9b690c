name: rc52
