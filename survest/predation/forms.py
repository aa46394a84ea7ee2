"""A predation model's form, and where things stand in its arrays.

A response or a likelihood is a row of properties here. The rest of the package branches on those, never on its name.
"""

from typing import NamedTuple

# The columns of a table of cohorts. The reach's covariates and then the dam's come after them.
# ERROR sets the sampling error: the variance of the estimate's log or, for counted survivors, the number of prey.
TIME, PREY, PREDATORS, OBSERVED, ERROR, COVARIATES = range(6)
# The parameters are the reach's coefficients, the dam's, and then these three, each 1 where the model lacks it.
ALPHA, GAMMA, TAU = -3, -2, -1


class Response(NamedTuple):
    """A functional response: each predator eats in proportion to N^power / (N^power + γ^power), or to N."""

    has_predation: bool
    power: int  # 0 where predators are never swamped


class Likelihood(NamedTuple):
    """How observed survival scatters around its expectation."""

    is_counted: bool  # survivors are binomial; otherwise their share is estimated, with a lognormal error
    has_tau: bool  # true survival is Beta


RESPONSES = {
    "none": Response(False, 0),
    "type1": Response(True, 0),
    "type2": Response(True, 1),
    "type3": Response(True, 2),
}
LIKELIHOODS = {
    "beta": Likelihood(False, True),
    "binomial": Likelihood(True, False),
    "beta_binomial": Likelihood(True, True),
}


class Form(NamedTuple):
    """A model as the kernels read it."""

    has_predation: bool
    power: int
    is_counted: bool
    has_tau: bool
    depletion: bool
    n_reach: int  # coefficients, the intercept among them
    n_dam: int


def make_form(response: str, likelihood: str, depletion: bool, n_reach: int, n_dam: int) -> Form:
    """The form of a named response and likelihood."""
    return Form(*RESPONSES[response], *LIKELIHOODS[likelihood], depletion, n_reach, n_dam)
