"""Reading exports back as their targets would."""

import json
import re
import shutil
import subprocess
import xml.etree.ElementTree as ET

import pidtune
from tests.jobs import needs, reference_job

ST_BOARD = {"board__shunt": "10 mOhm", "board__amplifier_gain": 10}
ARM_MATH = """typedef float float32_t;
typedef struct { float A0, A1, A2, state[3], Kp, Ki, Kd; } arm_pid_instance_f32;
static void arm_pid_init_f32(arm_pid_instance_f32 *p, int reset) {
    p->A0 = p->Kp + p->Ki + p->Kd; p->A1 = -p->Kp - 2 * p->Kd; p->A2 = p->Kd;
    if (reset) p->state[0] = p->state[1] = p->state[2] = 0;
}
static float arm_pid_f32(arm_pid_instance_f32 *p, float error) {
    p->state[2] += p->A0 * error + p->A1 * p->state[0] + p->A2 * p->state[1];
    p->state[1] = p->state[0]; p->state[0] = error;
    return p->state[2];
}
"""


def given(gains, **changes):
    return pidtune.simulate(reference_job(**changes), pidtune.Gains(*gains))


def read_back(target, text):
    if target == "odrive":
        return json.loads(text)
    if target == "vesc":
        return {element.tag: float(element.text) for element in ET.fromstring(text.encode())}
    if target == "moteus":
        return {line.split()[0]: float(line.split()[1]) for line in text.splitlines() if line and line[0] != "#"}
    if target == "simplefoc":
        return dict(re.findall(r"^(motor\S+) = (.*);$", text, re.MULTILINE))
    macros = {"SPEED_UNIT": 10, "LOG2": lambda number: number.bit_length() - 1}
    return {name: int(eval(value, macros)) for name, value in re.findall(r"^#define (\w+) (.*)", text, re.MULTILINE)}


def compiled(folder, header, main):
    """Compile `main`, and return a function that runs it on rows of numbers and returns the numbers that it prints."""
    compiler = shutil.which("gcc") or shutil.which("clang")
    needs(compiler, "a C compiler")
    (folder / "gains.h").write_text(header, encoding="utf-8")
    (folder / "main.c").write_text(f'#include "gains.h"\n#include "gains.h"\n#include <stdio.h>\n{main}\n')
    flags = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-Wdouble-promotion", "-Wconversion"]
    subprocess.run([compiler, *flags, "-I.", "main.c", "-o", "main"], cwd=folder, check=True)

    def run(*columns):
        rows = "".join(" ".join(f"{value:.9g}" for value in row) + "\n" for row in zip(*columns, strict=True))
        done = subprocess.run([folder / "main"], input=rows, capture_output=True, text=True, check=True)
        return [float(word) for word in done.stdout.split()]

    return run
