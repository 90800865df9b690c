name: rc39
