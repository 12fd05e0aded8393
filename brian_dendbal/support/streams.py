"""The independent streams of random numbers that follow from a run's seed."""

from enum import IntEnum


class Stream(IntEnum):
    """Each number enters the seed of its stream, so a stored run depends on it."""

    TRAINING_IMAGES = 1
    TEST_IMAGES = 2
    RANDOM_START = 3
    LEARNING_NOISE = 4
    OBSERVING_NOISE = 5
    MASKS = 6
    MEAN_IMAGE = 7
    START_SPREAD = 8
    SETTLING_NOISE = 9
    INITIAL_VALUES = 10
    SHUFFLING = 11
