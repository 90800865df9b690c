name: rc55
