"""Small circuits with answers in closed form, and plain ngspice as a second opinion."""

import re
import subprocess

DIVIDER = "divider\nV1 in 0 dc 10\nR1 in out 1k\nR2 out 0 1k\n.op\n.end\n"
RC = "rc\nV1 in 0 dc 0 ac 1 pulse(0 1 0 1n 1n 1 2)\nR1 in out 1k\nC1 out 0 100n\n.ac dec 20 10 1meg\n.end\n"


def plain_ngspice(netlist, commands, extra_cards=""):
    """The `name = value` lines that `ngspice -b` prints for a netlist, with these commands added."""
    text = re.sub(r"(?im)^\.end\s*$", "", netlist.read_text())
    deck = netlist.with_name("plain.cir")
    deck.write_text(f"{text}\n{extra_cards}\n.control\nset numdgt=10\n{commands}\n.endc\n.end\n")
    printed = subprocess.run(
        ["ngspice", "-b", deck.name], cwd=deck.parent, capture_output=True, text=True
    ).stdout
    return {name: float(value) for name, value in re.findall(r"(?m)^(\w+)\s*=\s*([-+.\de]+)", printed)}
