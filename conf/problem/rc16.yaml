name: rc16
