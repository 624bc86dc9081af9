"""Prints a model and its recipes as a C++ header."""

import math
import re
import textwrap
from collections import Counter
from collections.abc import Iterable, Mapping

from ..declare.declaration import Declaration
from ..declare.equation import equation
from ..methods.common.model_recipe import common_recipe
from ..methods.power_law import power_of
from ..program.instructions import Op, Program, Recipe

# Longer programs stay tables, which cost the compiler nearly nothing.
MAX_COMPILED_STEPS = 350

_INFIX = {Op.add: "+", Op.subtract: "-", Op.multiply: "*", Op.divide: "/"}

# C++ keywords, macros of the standard library and the compilers, and the members of a model's struct.
_TAKEN = re.compile(
    r"""alignas|alignof|and|and_eq|asm|auto|bitand|bitor|bool|break|case|catch|char|char\d+_t|class|compl|concept
    |const|consteval|constexpr|constinit|const_cast|continue|co_\w+|decltype|default|delete|do|double|dynamic_cast
    |else|enum|explicit|export|extern|false|float|for|friend|goto|if|inline|int|long|mutable|namespace|new|noexcept
    |not|not_eq|nullptr|operator|or|or_eq|private|protected|public|register|reinterpret_cast|requires|return|short
    |signed|sizeof|static|static_assert|static_cast|struct|switch|template|this|thread_local|throw|true|try|typedef
    |typeid|typename|typeof|union|unsigned|using|virtual|void|volatile|wchar_t|while|xor|xor_eq
    |errno|assert|linux|unix|std|stdin|stdout|stderr|math_errhandling|NULL|NAN|EOF|INFINITY|BUFSIZ|MAXFLOAT
    |E[A-Z0-9]{3,}|[A-Z0-9]+_[A-Z0-9_]+|M_\w+|spec|supports|parameters|MethodId|ModelSpec""",
    re.VERBOSE,
)


def identifier(name: str) -> str:
    """`name` as a C++ identifier. Only letters, digits and underscores survive, so a name cannot inject code."""
    plain = "".join(c if c.isascii() and (c.isalnum() or c == "_") else f"u{ord(c):04x}" for c in name)
    if plain.startswith("_"):
        return f"x{plain}"
    return f"{plain}_" if _TAKEN.fullmatch(plain) else plain


def literal(text: str) -> str:
    """A C++ string literal with everything but plain text escaped."""
    safe = re.compile(rb"[\w .,:;()<>=+*/^\[\]-]")
    return '"' + "".join(chr(b) if safe.fullmatch(bytes([b])) else f"\\{b:03o}" for b in text.encode()) + '"'


def number(value: float) -> str:
    if math.isfinite(value):
        return repr(float(value))
    return f"{'-' * (value < 0)}std::numeric_limits<double>::{'quiet_NaN' if math.isnan(value) else 'infinity'}()"


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()


def array(kind: str, name: str, items: Iterable[str], lines: list[str], *, one_a_line: bool = False) -> str:
    """Appends a constant array, and gives the expression for a span of it."""
    entries = [f"{item}," for item in items]
    if not entries:
        return "{}"
    body = entries if one_a_line else _packed(entries)
    lines += [f"inline constexpr {kind} {name}[] = {{", *(f"    {line}" for line in body), "};", ""]
    return name


def _packed(entries: list[str], width: int = 112) -> list[str]:
    lines = [""]
    for entry in entries:
        if len(lines[-1]) + len(entry) > width:
            lines.append("")
        lines[-1] += entry
    return lines


def _function(name: str, program: Program, *, fused: bool = False) -> list[str]:
    """If `fused`, a product that only one sum reads joins it as a call of `fma`."""
    inputs = [f"in_{identifier(symbol)}" for symbol in program.inputs]
    if len(set(inputs)) < len(inputs):
        inputs = [f"in_{index}" for index in range(len(inputs))]
    registers = [*inputs, *map(number, program.constants), *(f"x{n}" for n in range(len(program.code)))]
    used = {*program.outputs, *(operand for step in program.code for operand in step[1:])}
    constants = range(len(inputs), len(inputs) + len(program.constants))
    body = [f"const T& {symbol} = in[{index}];" for index, symbol in enumerate(inputs) if index in used]
    first = constants.stop
    reads = Counter([*program.outputs, *(operand for step in program.code for operand in step[1:])])
    products = {
        first + n: step[1:]
        for n, step in enumerate(program.code)
        if step[0] == Op.multiply and reads[first + n] == 1
    }
    joined = {
        n: max(products.keys() & step[1:])
        for n, step in enumerate(program.code)
        if fused and step[0] == Op.add and products.keys() & step[1:]
    }
    absorbed = set(joined.values())
    for n, (code, *operands) in enumerate(program.code):
        op = Op(code)
        if first + n in absorbed:
            continue
        if n in joined:
            three = (*products[joined[n]], sum(operands) - joined[n])
            value = f"fma({', '.join(registers[index] for index in three)})"
        elif op in _INFIX:
            value = f" {_INFIX[op]} ".join(registers[index] for index in operands)
        elif op == Op.negate:
            value = f"-{registers[operands[0]]}"
        else:
            arguments = (f"T({registers[i]})" if i in constants else registers[i] for i in operands)
            value = f"{op.name}({', '.join(arguments)})"
        body.append(f"const T x{n} = {value};")
    body += [f"out[{n}] = {registers[index]};" for n, index in enumerate(program.outputs)]
    head = f"void {name}([[maybe_unused]] const T* in, [[maybe_unused]] T* out) {{"
    return ["template <class T>", head, *(f"    {line}" for line in body), "}", ""]


def member_function(name: str, program: Program) -> list[str]:
    """A static template for a kind of number that has its own `fma` and functions, and converts from a double."""
    template, head, *body, _ = _function(name, program, fused=True)
    # A compiler's time grows faster than the length of a function, so a long one stays apart.
    inlining = f"[[gnu::{'noinline' if len(program.code) > MAX_COMPILED_STEPS else 'always_inline'}]]"
    return [f"    {line}" for line in (template, f"{inlining} static {head}", *body)]


def _formula(prefix: str, name: str, program: Program, lines: list[str]) -> str:
    """Appends the formula's code, and gives its initialiser."""
    stem = f"{prefix}_{identifier(name)}"
    head = f"{literal(name)}, {len(program.inputs)}, {len(program.outputs)}"
    if program.compiled and len(program.code) <= MAX_COMPILED_STEPS:
        lines += _function(stem, program)
        return f"{{{head}, {{}}, {{}}, {{}}, {stem}<double>, {stem}<Jet>}}"
    steps = (f"{{Op::{Op(op).name},{','.join(map(str, operands))}}}" for op, *operands in program.code)
    spans = (
        array("double", f"{stem}_constants", map(number, program.constants), lines),
        array("Instruction", f"{stem}_code", steps, lines),
        array("std::uint32_t", f"{stem}_outputs", map(str, program.outputs), lines),
    )
    return f"{{{head}, {', '.join(spans)}}}"


def _recipe(prefix: str, method: str, recipe: Recipe, lines: list[str]) -> str:
    formulas = [_formula(prefix, name, program, lines) for name, program in recipe.formulas.items()]
    tables = [
        f"{{{literal(name)}, {array('std::int32_t', f'{prefix}_{identifier(name)}_table', map(str, values), lines)}}}"
        for name, values in recipe.tables.items()
    ]
    spans = (
        array("Formula", f"{prefix}_formulas", formulas, lines, one_a_line=True),
        array("Table", f"{prefix}_tables", tables, lines, one_a_line=True),
    )
    return f"{{MethodId::{method}, {recipe.order}, {', '.join(spans)}}}"


def _spec(declaration: Declaration, recipes: Mapping[str, Recipe]) -> list[str]:
    lines: list[str] = []
    common = _recipe("common", "automatic", common_recipe(declaration), lines)
    listed = [_recipe(method, method, recipe, lines) for method, recipe in recipes.items()]
    ranges = (
        f"{{{literal(p.name)}, {number(p.lower)}, {number(p.upper)}, {_flag(p.lower_open)}, {_flag(p.upper_open)}}}"
        for p in declaration.parameters
    )
    messages = (literal(condition.message) for condition in declaration.conditions)
    fields = {
        "name": literal(declaration.name),
        "parameters": array("Parameter", "parameters", ranges, lines, one_a_line=True),
        "conditions": array("std::string_view", "conditions", messages, lines, one_a_line=True),
        "factors": declaration.factors,
        "growth": f"Growth::{declaration.growth}",
        "scale_free": _flag(declaration.scale_free),
        "flat_rates_exact": _flag(declaration.flat_rates_exact),
        "common": common,
        "recipes": array("Recipe", "recipes", listed, lines, one_a_line=True),
    }
    return [
        *lines,
        "inline constexpr ModelSpec spec = {",
        *(f"    .{k} = {v}," for k, v in fields.items()),
        "};",
    ]


def _flag(value: bool) -> str:
    return "true" if value else "false"


def _struct(
    declaration: Declaration, home: str, applicable: Iterable[str], has_closed_form: bool
) -> list[str]:
    name = identifier(declaration.name)
    members: list[str] = []
    for parameter in declaration.parameters:
        member = identifier(parameter.name)
        while member in (*members, name):
            member += "x"
        members.append(member)
    # A member that is left out is NaN, and so refused when the pricer is built.
    values = (math.nan if p.default is None else p.default for p in declaration.parameters)
    tests = " ||\n               ".join(
        f"method == MethodId::{method}" for method in ("automatic", *applicable)
    )
    comment = re.sub(r"[^ -~]|[\\?]", "_", equation(declaration))
    return [
        *(f"/// {line}" for line in textwrap.wrap(comment, 106)),
        f"struct {name} {{",
        *(f"    double {member} = {number(value)};" for member, value in zip(members, values, strict=True)),
        "",
        *([f"    using ClosedForm = generated::closed_forms::{name};"] if has_closed_form else []),
        f"    static constexpr const ModelSpec& spec() {{ return {home}::spec; }}",
        "    static constexpr bool supports(MethodId method) {",
        f"        return {tests};",
        "    }",
        f"    constexpr std::array<double, {len(members)}> parameters() const {{ return {{{', '.join(members)}}}; }}",
        "};",
    ]


def header(
    declaration: Declaration, recipes: Mapping[str, Recipe], banner: str, *, exported: bool = False
) -> str:
    """A model's header. An exported model sits in the inline namespace `user`, so it may share a built-in's name."""
    home = f"{identifier(declaration.name)}_formulas"
    home = home if exported else f"generated::{snake_case(home)}"
    has_closed_form = not exported and power_of(declaration) is not None
    closed_form = f'#include "charlier/generated/closed_forms/{snake_case(declaration.name)}.hpp"'
    lines = [
        f"// {banner}",
        "#pragma once",
        "",
        *(f"#include <{name}>" for name in ("array", "cstdint", "limits", "string_view")),
        "",
        *([closed_form] if has_closed_form else []),
        '#include "charlier/spec.hpp"',
        "",
        "namespace charlier {",
        *(["inline namespace user {"] if exported else []),
        f"namespace {home} {{",
        "",
        "using namespace scalar;",
        "",
        *_spec(declaration, recipes),
        "",
        f"}}  // namespace {home}",
        "",
        *_struct(declaration, home, recipes, has_closed_form),
        "",
        *(["}  // namespace user"] if exported else []),
        "}  // namespace charlier",
    ]
    return "\n".join(lines) + "\n"
