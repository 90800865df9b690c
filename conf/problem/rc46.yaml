name: rc46
