"""The sampler's state and its sweep. It knows no data type and no distribution of data.

Names, and the paper's symbols: labels c_v, cell counts n_k, root counts r_k, weights q_v, components L_v.
"""
