"""The inner dispatch: a compiled AC optimal power flow over all of a candidate's states.

`feeder` lays the network out, `newton` solves and differentiates its power flow, `tableau` solves quadratic
programmes by pivoting, `kernel` iterates between the two, and `dispatch` is the face that the planner sees.
"""
