name: rc29
