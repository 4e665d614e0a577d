"""The built-in models as SPICE subcircuits with the pins drain, gate and source.

They need no simulator's extensions beyond B sources: the delay is a matched transmission line, and a
capacitance C(V) is the current of a fixed capacitor, multiplied by C(V) over its value.
"""

from __future__ import annotations

from circuitopt.models.fet.materka import LARGEST_EXPONENT, LEAST_ROOT, Materka
from circuitopt.models.fet.small_signal import SmallSignal

_LEAST_OHMS = 1e-9
_REFERENCE_FARADS = 1e-12


def small_signal_subcircuit(name: str, fet: SmallSignal) -> str:
    body = [
        *_leads((fet.rg, fet.rd, fet.rs), (fet.lg, fet.ld, fet.ls)),
        f"Cpg gate source {fet.cpg:.12g}",
        f"Cpd drain source {fet.cpd:.12g}",
        f"Cgs g c {fet.cgs:.12g}",
        _resistor("i", "c s", fet.ri),
        f"Cgd g d {fet.cgd:.12g}",
        f"Cds d s {fet.cds:.12g}",
        f"Gds d s d s {fet.gds:.12g}",
        *_delay(fet.tau),
        f"Gm d s late 0 {fet.gm:.12g}",
    ]
    return _subcircuit(name, body)


def materka_subcircuit(name: str, fet: Materka) -> str:
    p = Materka(*(f"({value:.12g})" for value in fet))
    opening = f"(1-v(late)/({p.VP0}+{p.GAMMA}*v(d,s)))"
    body = [
        *_leads((fet.RG, fet.RD, fet.RS), (fet.LG, fet.LD, fet.LS)),
        *_capacitor("gs", "g", "c", f"{p.C1S}+{p.C10}/sqrt(max(1-{p.K1}*v(g,c),{LEAST_ROOT}))"),
        "Vi c i 0",
        f"Bi i s V=i(Vi)*max({p.R10}*(1-{p.KR}*v(g,c)),0)",
        *_capacitor("gd", "g", "d", f"{p.CF0}/sqrt(max(1-{p.KF}*v(g,d),{LEAST_ROOT}))"),
        f"Bforward g s I={p.IG0}*(exp(min({p.ALPHAG}*v(g,s),{LARGEST_EXPONENT}))-1)",
        f"Bbreakdown d g I={p.IB0}*exp(min({p.ALPHAB}*(v(d,g)-{p.VBC}),{LARGEST_EXPONENT}))",
        f"Cds d s {fet.CDS:.12g}",
        *([f"Rds d x {1 / fet.GDS:.12g}", f"Cx x s {fet.CX:.12g}"] if fet.GDS else []),
        *_delay(fet.TAU),
        f"Bds d s I=({p.IDSS}+{p.SS}*v(d,s))*exp(({p.E}+{p.KE}*v(late))*ln(max({opening},1e-30)))",
        f"+ *u({opening})*tanh({p.SL}*v(d,s)/({p.IDSS}*(1-{p.KG}*v(late))))",
    ]
    return _subcircuit(name, body)


def _subcircuit(name: str, body: list[str]) -> str:
    return "\n".join([f".subckt {name} drain gate source", *body, f".ends {name}", ""])


def _leads(resistances: tuple[float, ...], inductances: tuple[float, ...]) -> list[str]:
    lines = []
    for pin, ohms, henries in zip(("gate", "drain", "source"), resistances, inductances, strict=True):
        inner = pin[0]
        lines += [f"L{inner} {pin} {inner}1 {henries:.12g}", _resistor(inner, f"{inner}1 {inner}", ohms)]
    return lines


def _resistor(name: str, nodes: str, ohms: float) -> str:
    """ngspice would turn a resistance of zero into a milliohm."""
    return f"R{name} {nodes} {ohms:.12g}" if ohms > _LEAST_OHMS else f"V{name} {nodes} 0"


def _delay(seconds: float) -> list[str]:
    """The node `late` follows the voltage on Cgs."""
    if seconds <= 0:
        return ["Elate late 0 g c 1"]
    return ["Enow now 0 g c 1", f"Tlate now 0 late 0 Z0=1k TD={seconds:.12g}", "Rlate late 0 1k"]


def _capacitor(name: str, first: str, second: str, farads: str) -> list[str]:
    return [
        f"E{name} {name}1 0 {first} {second} 1",
        f"C{name} {name}1 {name}2 {_REFERENCE_FARADS}",
        f"V{name} {name}2 0 0",
        f"B{name} {first} {second} I=i(V{name})*({farads})/{_REFERENCE_FARADS}",
    ]
