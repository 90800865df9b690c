name: rc41
