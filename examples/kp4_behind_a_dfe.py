"""Ethernet's KP4 code behind a DFE, whose errors come in bursts: what precoding and interleaving are worth.

The usual formula takes the raw errors to be independent. It is drawn beside each curve, and errs either way.
"""

import tailwave as tw

REMEDIES = {"neither": (False, 1), "precoding": (True, 1), "interleaving": (False, 2), "both": (True, 2)}


def kp4(snr_db=18.0, remedy="neither"):
    precoding, interleave = REMEDIES[remedy]
    return tw.link("pam4-dfe", snr_db=snr_db, precoding=precoding, interleave=interleave)


curve = tw.sweep(kp4, {"snr_db": [17.5, 18.5], "remedy": list(REMEDIES)}, precision=0.3)
print(curve)

tw.plots.ber_curve(curve, formula=True).figure.savefig("kp4_behind_a_dfe.png")
