"""Reading of C and C++ source: its constants, and the statements of an Arduino sketch that set up its objects.

Only arithmetic on numbers is evaluated.
"""

import ast
import math
import operator
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from pidtune.firmware.readers.reading import SavedSettings

_COMMENT_OR_STRING = re.compile(r'//[^\n]*|/\*.*?(?:\*/|\Z)|"(?:[^"\\\n]|\\.)*"?|\'(?:[^\'\\\n]|\\.)\'', re.DOTALL)
_DIRECTIVE = re.compile(r"\s*#\s*(\w+)\s*(.*)")
_TYPE = r"(?:float|double|int|long|short|unsigned|byte|auto|u?int\d+_t|float_t)"
_VARIABLES = re.compile(rf"\b({_TYPE}|\w{{1,40}}Type)\s+(\w+\s*=[^;{{}}]{{1,400}});")
_WRITE = re.compile(r"(?<![\w.>])(\w+)\s*+(?:[-+*/]?=(?!=)|\+\+|--)")
_COMMENTED_OUT = re.compile(r"/[/*][ \t]*#[ \t]*define[ \t]+(\w+)")
_REWRITES = (
    (r"\(\s*(?:float|double|float_t)\s*\)", "1.0*"),
    (rf"\(\s*{_TYPE}\s*\)", ""),
    (r"\b(0[xX][\da-fA-F]+|\d+)[uUlL]+\b", r"\1"),
    (r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)[fF]\b", r"\1"),
    (r"\s+", " "),
)
_BUILT_IN = dict.fromkeys(("PI", "M_PI", "_PI"), math.pi) | {"_2PI": math.tau, "_SQRT2": 2**0.5, "_SQRT3": 3**0.5}
# Names for settings that are not fields: an object's class and arguments, and the list of fields that are set twice.
CLASS, ARGUMENT, REPEATED = "(declaration)", "(argument {})", "(repeated)"
UNDER_AN_IF = "set under an #if"

_CLASSES = r"BLDCMotor|\w{0,20}StepperMotor|MagneticSensor\w+|\w{0,20}Encoder|HallSensor"
_ARGUMENTS = r"\(([^;{}]{0,300})\)\s*;"
_DECLARATION = re.compile(rf"\b({_CLASSES})\b[\s*]{{1,9}}(\w+)\s*(?:=\s*(?:new\s+)?\1\s*)?{_ARGUMENTS}")
_FIELD = r"(?<![\w.>])(\w{1,60})(?:\[\w{1,20}\])?(?:\.|->)([\w.]{1,60})\s*"
# The value is matched by a lookahead, so that each field of a = b = c is found.
_STATEMENT = re.compile(rf"{_FIELD}(?:([-+*/]?)=(?!=)(?=([^;]{{1,300}}))|{_ARGUMENTS})")
_OTHER_FIELD = re.compile(r"\b[A-Za-z_]\w{0,60}(?:\.[A-Za-z_]\w{0,60})+")
_WHOLE_BLOCK = re.compile(r"\s*(?:PIDController|LowPassFilter)?\s*[({](.*)[)}]\s*", re.DOTALL)
_BLOCK_FIELDS = {"PID": ("P", "I", "D", "output_ramp"), "LPF": ("Tf",)}

_BUILT_IN |= {"true": 1, "false": 0}
_LONGEST, _DEEPEST, _LARGEST = 200, 12, 1e18


def _divide(top: Any, bottom: Any) -> Any:
    return int(top / bottom) if isinstance(top, int) and isinstance(bottom, int) else top / bottom


_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: _divide,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}


class Constants:
    """Names that stand for expressions."""

    def __init__(self, expressions: Mapping[str, Any]) -> None:
        self._expressions = expressions
        self._values: dict[str, float | None] = {}

    def value(self, expression: Any, depth: int = 0) -> float | None:
        """Evaluate an expression. Return None unless it is a number."""
        if not isinstance(expression, str):
            return expression
        if len(expression) > _LONGEST or depth > _DEEPEST or re.search("['\"\\\\]", expression):
            return None
        for pattern, replacement in _REWRITES:
            expression = re.sub(pattern, replacement, expression)
        if re.search(r"(?<![\w.])(?!0[xX])[\d.]*\d[a-df-zA-DF-Z_]", expression):
            return None  # Python's parser would issue a warning.
        try:
            value = self._of(ast.parse(expression.strip(), mode="eval").body, depth)
        except (SyntaxError, ValueError, TypeError, KeyError, ArithmeticError, RecursionError):
            return None
        return value if value is not None and abs(value) < _LARGEST else None

    def _of(self, node: ast.expr, depth: int) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return number
            case ast.Name(id=name):
                if name not in self._values:
                    self._values[name] = None  # A name that stands for itself has no value.
                    self._values[name] = self.value(self._expressions.get(name, _BUILT_IN.get(name)), depth + 1)
                return self._values[name]
            case ast.UnaryOp(op=sign, operand=operand):
                return _OPERATORS[type(sign)](self._of(operand, depth))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]):
                sides = self._of(left, depth), self._of(right, depth)
                return None if None in sides else _OPERATORS[type(sign)](*sides)
            case ast.Call(func=ast.Name(id="LOG2"), args=[argument]):
                return round(math.log2(self._of(argument, depth)))
        return None


@dataclass(frozen=True)
class Source:
    """A file's code without comments, its macros and constants, and its code under unresolved conditions."""

    code: str
    constants: dict[str, str]
    unsettled: str


def arguments_of(text: str) -> list[str]:
    return [argument.strip(" &\n\t") for argument in re.split(r",(?![^()]*\))", text)]


def _variables(code: str) -> dict[str, str]:
    """Return the variables that are effectively constant: declared once, and never assigned to again."""
    written = Counter(_WRITE.findall(code))
    found = {}
    for kind, declarators in _VARIABLES.findall(code):
        for name, _, expression in (each.partition("=") for each in arguments_of(declarators)):
            if expression and written[name.strip()] == 1:
                found[name.strip()] = f"1.0*({expression})" if kind.startswith(("float", "double")) else expression
    return found


def _holds(directive: str, condition: str, defined: Mapping[str, str], switched_off: set[str]) -> bool | None:
    """Evaluate a preprocessor condition. Return None if it depends on another file or on the compiler's flags."""
    if found := re.fullmatch(r"(!?)\s*defined[\s(]*(\w+)[\s)]*", condition):
        directive, condition = "ifndef" if found[1] else "ifdef", found[2]
    if directive == "ifndef":
        return condition not in defined
    if directive == "ifdef":
        return True if condition in defined else False if condition in switched_off else None
    value = Constants(defined).value(condition)
    return None if value is None else bool(value)


def read_source(text: str) -> Source:
    bare = _COMMENT_OR_STRING.sub(" ", text.replace("\\\n", " "))
    switched_off = set(_COMMENTED_OUT.findall(text))
    code, unsettled, defined = list[str](), list[str](), dict[str, str]()
    # For each open #if, whether this branch holds, and whether one has held; None if that is not settled.
    branches: list[tuple[bool | None, bool | None]] = []
    for line in bare.split("\n"):
        directive, rest = found.groups() if (found := _DIRECTIVE.fullmatch(line.rstrip())) else ("", "")
        if directive in ("elif", "else", "endif") and branches:
            _, has_held = branches.pop()
            holds = directive == "else" or _holds("if", rest, defined, switched_off)
            if directive != "endif":
                branches.append((holds, holds) if has_held is False else (False if has_held else None, has_held))
        elif directive in ("if", "ifdef", "ifndef") and len(branches) < _LONGEST:
            holds = _holds(directive, rest, defined, switched_off)
            branches.append((holds, holds))
        elif not all(holds for holds, _ in branches):
            unsettled += [] if any(holds is False for holds, _ in branches) else [line]
        elif directive == "define" and (macro := re.fullmatch(r"(\w+)(?:\s+(.*))?", rest)):
            defined[macro[1]] = macro[2] or ""
        elif not directive:
            code.append(line)
    joined = "\n".join(code)
    return Source(joined, _variables(joined) | defined, "\n".join(unsettled))


def _statements(code: str) -> Iterator[tuple[str, str]]:
    """Yield each assigned field with its expression. A call counts as a field that holds its first argument."""
    for name, field, compound, assigned, arguments in _STATEMENT.findall(code):
        path, expression = f"{name}.{field}", assigned.rpartition("=")[2] if "==" not in assigned else assigned
        if re.fullmatch(r"(PID|LPF)_\w+|P_angle", field) and assigned:
            block = _WHOLE_BLOCK.fullmatch(expression)
            names = _BLOCK_FIELDS["LPF" if field.startswith("LPF") else "PID"]
            parts = arguments_of(block[1]) if block else [f"a copy of {expression.strip()}"] * len(names)
            yield from ((f"{path}.{part}", value) for part, value in zip(names, parts, strict=False))
        else:
            yield path, f"changed by {compound}=" if compound else expression.strip() or arguments_of(arguments)[0]


def _value(expression: str, constants: Constants, named: SavedSettings) -> float | str:
    """Return an expression's number, or else the text that it stands for."""
    if (number := constants.value(expression)) is not None:
        return number
    for _ in range(4):
        expression = named.get(expression, expression).strip(" ()") or expression
    return expression


def _as_float(value: object, otherwise: str) -> str:
    return f"({float(value)!r})" if isinstance(value, int | float) else otherwise


def _is_fixed(value: float | str) -> bool:
    return not isinstance(value, str) or bool(re.fullmatch(r"\w+::\w+", value))


def sketch_settings(text: str) -> SavedSettings:
    """Return a sketch's settings: numbers where known, enumerators without their types, and otherwise expressions.

    If a field is set several times, the last value counts, unless it is known only at run time, as in a command's
    handler.
    """
    source = read_source(text)
    constants, settings, repeated = Constants(source.constants), SavedSettings(), []
    for kind, name, arguments in _DECLARATION.findall(source.code):
        settings[f"{name}.{CLASS}"] = kind
        for number, each in enumerate(arguments_of(arguments)):
            settings[f"{name}.{ARGUMENT.format(number)}"] = _value(each, constants, source.constants)
    for path, expression in _statements(source.code):
        expression = _OTHER_FIELD.sub(lambda field: _as_float(settings.get(field[0]), field[0]), expression)
        new, old = _value(expression, constants, source.constants), settings.get(path, "")
        repeated += [path] if _is_fixed(old) and new != old else []
        if _is_fixed(new) or not _is_fixed(old) or expression.startswith("changed by"):
            settings[path] = new
    settings |= {path: UNDER_AN_IF for path, _ in _statements(source.unsettled)}
    bare = {path: value.rpartition("::")[2] if isinstance(value, str) else value for path, value in settings.items()}
    return bare | ({REPEATED: " ".join(repeated)} if repeated else {})
