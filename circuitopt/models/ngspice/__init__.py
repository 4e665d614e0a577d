"""The ngspice engine: libngspice in a child process, fed a flat deck of numbers and generated names."""

NOISE_RESULTS = {
    "onoise_spectrum": "onoise_spectrum",
    "inoise_spectrum": "inoise_spectrum",
    "onoise": "onoise_spectrum",
    "inoise": "inoise_spectrum",
    "onoise_total": "onoise_total",
    "inoise_total": "inoise_total",
}
"""What a noise analysis gives by name, and ngspice's vector for each."""
