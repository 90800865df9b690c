name: rc03
