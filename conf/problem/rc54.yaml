name: rc54
