"""The `.options` that can change a result. Neither engine heeds any other."""

SIMULATED_OPTIONS = frozenset({
    "abstol", "absdv", "badmos3", "bypass", "chgtol", "convabsstep", "convlimit", "convstep", "copynodesets",
    "cshunt", "defad", "defas", "defl", "defm", "defw", "diode_cj0", "diode_rser", "epsmin", "gmin",
    "gminfactor", "gminsteps", "gshunt", "itl1", "itl2", "itl3", "itl4", "itl5", "itl6", "klu",
    "maxevtiter", "maxopalter", "maxord", "method", "minbreak", "nodedamping", "noopac", "noopalter",
    "noopiter", "oldlimit", "pivrel", "pivtol", "ramptime", "reldv", "reltol", "rseries", "rshunt", "scale",
    "seed", "srcsteps", "tnom", "trtol", "trytocompact", "vntol", "wnflag", "xmu",
})  # fmt: skip

PARASITIC_OPTIONS = frozenset({"cshunt", "gshunt", "rseries", "rshunt"})
"""Those that add elements. Of the others only `tnom` changes a linear circuit's DC or AC solution."""
