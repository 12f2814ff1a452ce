"""Damage for a coded stream."""

import random


def lose_packets(frames, share, seed=0):
    """Lose about this share of the packets of these frames."""
    chance = random.Random(seed)
    return lambda number, packets: [
        packet for packet in packets if number not in frames or chance.random() >= share
    ]
