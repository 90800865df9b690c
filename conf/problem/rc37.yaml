name: rc37
