"""The moments of policies as integrals over the times of their transitions.

Let A_j(t) be the value of all that would have been paid in state j from now until t. A policy's present value is the
sum over its transitions, from j to k at time t, of the lump sum plus A_j(t) - A_k(t), and then A of its last state at
its stop. These `payoffs` do not depend on the life, and the densities of the transitions do not depend on the
payments. So the mean is a sum of integrals of the one against the other. Rates are read at a few nodes from one knot
to the next, whatever the frequency of payment, and no linear system is solved.
"""
