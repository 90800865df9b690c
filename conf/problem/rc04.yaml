name: rc04
