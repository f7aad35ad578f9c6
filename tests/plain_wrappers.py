"""The wrappers as the textbook has them, from the baseline's S to the subject's."""

import numpy as np


def hazards(survival, effect):
    return survival ** np.exp(effect)


def odds(survival, effect):
    return survival / (survival + np.exp(effect) * (1 - survival))


def cured(survival, fraction):
    return fraction + (1 - fraction) * survival
