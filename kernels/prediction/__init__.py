"""The driven chain as predicted from the closed chain's correlator."""
