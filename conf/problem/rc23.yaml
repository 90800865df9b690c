name: rc23
